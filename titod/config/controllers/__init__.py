"""The `[controller]` section, one module for each kind."""
