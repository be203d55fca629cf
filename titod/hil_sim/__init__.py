"""Plants, wire-level emulators, faults and the scenario runners."""
