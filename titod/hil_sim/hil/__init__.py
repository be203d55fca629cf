"""Tests the real daemon against the emulator: `runner.run_scenario(path)` plays one scenario."""
