"""Where samples come from: recordings, the simulator and serial boards."""
