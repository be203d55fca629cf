"""The physics behind the emulator and `titod simulate`."""
