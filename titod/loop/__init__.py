"""One period as a pure function: check the sample, supervise, control, limit."""
