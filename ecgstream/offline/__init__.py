"""Whole recordings, at full speed and with no broker: analysis, scoring and reports."""
