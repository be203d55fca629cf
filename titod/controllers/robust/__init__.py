"""The 2DOF controller with its poles chosen for a stated robustness."""
