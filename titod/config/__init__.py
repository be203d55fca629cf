"""The rig file: its schema, its loader and the runtime objects made from it."""
