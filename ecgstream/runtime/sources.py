"""From a bed's settings to its source."""

from ecgstream.config import BedConfig, BedSettings
from ecgstream.errors import InputError
from ecgstream.formats.base import ReadOptions, Recording
from ecgstream.sources.base import LiveSource
from ecgstream.sources.replay import Metronome, Replay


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


def make_source(bed: BedConfig, metronome: Metronome) -> LiveSource:
    """A bed's source. A recording is checked now, and a port when it is opened."""
    if bed.port is not None:
        from ecgstream.sources.serial.source import SerialSource

        return SerialSource(bed.port, read_options(bed), baud=bed.baud)
    recording = _open_recording(bed)
    if bed.fetal:
        from ecgstream.analyses.fetal import check_input

        check_input(recording.info.fs, len(recording.info.leads))
    return Replay(recording, bed, metronome)


def _open_recording(bed: BedConfig) -> Recording:
    from ecgstream.sources.recordings import open_recording
    from ecgstream.sources.simulator.scenarios import SCENARIOS

    if bed.record is not None:
        return open_recording(bed.record, read_options(bed))
    if bed.simulate not in SCENARIOS:
        raise InputError(f"unknown scenario {bed.simulate!r}: choose {', '.join(SCENARIOS)}")
    return SCENARIOS[bed.simulate]()
