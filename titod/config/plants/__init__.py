"""The kinds of `[plant]`, one module for each family."""
