"""From a bed's settings to its source."""

from ecgstream.config import BedSettings
from ecgstream.sources.base import ReadOptions


def read_options(settings: BedSettings) -> ReadOptions:
    """The part of a bed's settings that opens its source."""
    return ReadOptions(
        leads=settings.lead,
        abdominal=settings.fetal,
        fs=settings.fs,
        units=settings.units,
        board=settings.board,
        gain=settings.gain,
    )
