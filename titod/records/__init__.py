"""Runs, logs and recordings on disk."""
