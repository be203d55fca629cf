"""The dashboard: a process of its own and a client of the daemon."""
