"""Pole placement in s by Diophantine equations, and its realisation at the rig's period."""
