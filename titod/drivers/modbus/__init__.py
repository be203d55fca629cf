"""Modbus TCP and RTU: the messages and framing of pymodbus, on links with deadlines."""
