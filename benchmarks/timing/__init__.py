"""How well the daemon keeps time, and what it costs. Each figure is taken beside its baseline."""
