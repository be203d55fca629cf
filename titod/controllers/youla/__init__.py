"""The Youla controller in the KB two-degree-of-freedom scheme (Keviczky and Bányász)."""
