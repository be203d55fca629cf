"""A plant in real time behind a real wire protocol, with faults on demand."""
