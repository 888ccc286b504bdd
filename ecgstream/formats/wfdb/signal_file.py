"""One ``.dat`` file: frames of counts, packed or FLAC-coded."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from ecgstream.errors import InputError
from ecgstream.formats.wfdb.header import SignalSpec
from ecgstream.formats.wfdb.packing import DIFFERENCES, PACKINGS, Counts

_FLAC_BITS = {508: 8, 516: 16, 524: 24}
_FLAC_STREAM_BITS = {"PCM_S8": 8, "PCM_16": 16, "PCM_24": 24}
_SKIP_SAMPLES = 1 << 20


class DatFile(ABC):
    """The signals that share a file. A frame is a row with each one's samples in turn."""

    frames: int
    invalid: int | None
    """The count that marks an invalid sample."""

    def __init__(self, path: Path, signals: Sequence[SignalSpec]) -> None:
        self.path = path
        self.width = sum(signal.per_frame for signal in signals)
        self._signals = signals

    @abstractmethod
    def pages(self, start: int, stop: int, page_frames: int) -> Iterator[Counts]:
        """Yield the frames from ``start`` up to ``stop``, so many at a time."""


def open_dat(path: Path, signals: Sequence[SignalSpec]) -> DatFile:
    """Open a signal file in the format that its first signal names."""
    if not path.is_file():
        raise InputError(f"its signal file {path.name!r} is missing")
    if signals[0].format in _FLAC_BITS:
        return _FlacFile(path, signals)
    if signals[0].format in PACKINGS:
        return _PackedFile(path, signals)
    raise InputError(f"WFDB has no signal format {signals[0].format}")


class _PackedFile(DatFile):
    def __init__(self, path: Path, signals: Sequence[SignalSpec]) -> None:
        super().__init__(path, signals)
        self._packing = packing = PACKINGS[signals[0].format]
        self._differences = signals[0].format == DIFFERENCES
        self.invalid = None if self._differences else -(1 << (packing.bits - 1))
        size = max(0, path.stat().st_size - signals[0].offset)
        self.frames = size * packing.group_samples // packing.group_bytes // self.width

    def pages(self, start: int, stop: int, page_frames: int) -> Iterator[Counts]:
        if not self._differences:
            yield from self._stored(start, stop, page_frames)
            return
        levels = [signal.initial_value for signal in self._signals]
        for page in self._stored(0, start, _SKIP_SAMPLES // self.width):
            self._accumulate(page, levels)
        for page in self._stored(start, stop, page_frames):
            yield self._accumulate(page, levels)

    def _stored(self, start: int, stop: int, page_frames: int) -> Iterator[Counts]:
        _, group_bytes, group_samples, unpack = self._packing
        with self.path.open("rb") as file:
            for first in range(start, stop, page_frames):
                wanted = min(page_frames, stop - first) * self.width
                group, skip = divmod(first * self.width, group_samples)
                size = -(-(skip + wanted) // group_samples) * group_bytes
                file.seek(self._signals[0].offset + group * group_bytes)
                data = file.read(size)
                if len(data) * group_samples < (skip + wanted) * group_bytes:
                    raise InputError(f"{self.path.name} was cut off while it was being read")
                # The file's last group may be incomplete.
                yield unpack(data.ljust(size, b"\0"))[skip : skip + wanted].reshape(-1, self.width)

    def _accumulate(self, page: Counts, levels: list[int]) -> Counts:
        """Sum first differences, carrying each signal's level to the next page."""
        edges = np.cumsum([signal.per_frame for signal in self._signals])[:-1]
        sums = []
        for index, steps in enumerate(np.hsplit(page, edges)):
            sums.append(levels[index] + steps.cumsum().reshape(steps.shape))
            levels[index] = int(sums[-1][-1, -1])
        return np.hstack(sums)


class _FlacFile(DatFile):
    def __init__(self, path: Path, signals: Sequence[SignalSpec]) -> None:
        super().__init__(path, signals)
        self.invalid = -(1 << (_FLAC_BITS[signals[0].format] - 1))
        with self._decoder() as flac:
            if (
                flac.format != "FLAC"
                or flac.channels != len(signals)
                or len({signal.per_frame for signal in signals}) > 1
            ):
                raise InputError(f"{path.name} is not the FLAC stream that the header describes")
            self._shift = 32 - _FLAC_STREAM_BITS[flac.subtype]
            self.frames = max(0, flac.frames - signals[0].offset) // signals[0].per_frame
        # A cut-off stream still claims its full length; only its last frame tells.
        list(self.pages(max(0, self.frames - 1), self.frames, 1))

    def pages(self, start: int, stop: int, page_frames: int) -> Iterator[Counts]:
        per_frame = self._signals[0].per_frame
        with self._decoder() as flac:
            for first in range(start, stop, page_frames):
                frames = min(page_frames, stop - first)
                if first == start:
                    flac.seek(self._signals[0].offset + start * per_frame)
                counts = flac.read(frames * per_frame, dtype="int32", always_2d=True)
                if len(counts) < frames * per_frame:
                    raise InputError(f"{self.path.name} is cut off")
                by_signal = counts.reshape(frames, per_frame, -1).transpose(0, 2, 1)
                yield by_signal.reshape(frames, -1).astype(np.int64) >> self._shift

    @contextmanager
    def _decoder(self) -> Iterator[Any]:
        import soundfile

        try:
            with soundfile.SoundFile(self.path) as flac:
                yield flac
        except soundfile.SoundFileError as error:
            raise InputError(f"{self.path.name} is cut off, damaged or not FLAC") from error
