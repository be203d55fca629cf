"""The wires to a rig. Every transaction has a deadline."""
