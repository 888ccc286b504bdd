"""A real-time ECG monitor."""
