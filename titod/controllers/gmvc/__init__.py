"""Generalised minimum variance control with a delay on each path (Mori and Takaki)."""
