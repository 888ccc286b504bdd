"""Waveform compression: the codecs, their banks, and the frames that carry them."""
