"""MQTT. The bridge is a process of its own, so that no broker can cost the daemon a period."""
