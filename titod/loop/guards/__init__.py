"""The guards. They work on plain floats, which beat numpy at the size of a rig."""
