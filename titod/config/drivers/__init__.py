"""The `[driver]` sections of the built-in wires."""
