"""Readers of file formats. Each gives a ``SignalFile``, of which ``FileRecording`` makes an ECG."""
