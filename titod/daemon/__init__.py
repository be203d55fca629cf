"""The real-time process: timer, reload, control socket, MQTT, recorder and systemd."""
