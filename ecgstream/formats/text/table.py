"""A text table as signals."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from ecgstream.block import Block, Samples, check_fs
from ecgstream.errors import InputError
from ecgstream.formats.leads import looks_like_ecg
from ecgstream.formats.signals import Signal, SignalFile, gap_pages, numbered
from ecgstream.formats.text.cells import Notation, is_missing, parse_column
from ecgstream.formats.text.dialect import find_table, is_comment, split
from ecgstream.formats.text.exports import refine_heading
from ecgstream.formats.text.heading import Heading, read_heading
from ecgstream.formats.text.lines import Line, read_lines
from ecgstream.formats.text.timing import Ticks, find_ticks
from ecgstream.formats.units import millivolts_per

MAX_GAP_S = 86400.0  # our choice: a longer jump is more likely a wrong clock than a gap

_OPENING_LINES = 6000
_PAGE_LINES = 1000
_PAGE_CHARACTERS = 1 << 19
_RATE_TOLERANCE = 0.01  # our choice: well over a crystal's error
_FEWEST_SIGNAL_LEVELS = 4

_log = logging.getLogger(__name__)


class TextFile(SignalFile):
    """The first lines settle the form. A missing or garbled value, or a skipped time, is NaN."""

    def __init__(self, path: Path, encoding: str, fs: float | None) -> None:
        self._path = path
        self._encoding = encoding
        self._warned = False
        with closing(read_lines(path, encoding)) as lines:
            opening = next(_pages(lines, _OPENING_LINES), [])
        texts = [line.text for line in opening]
        self._dialect, first = find_table(texts)
        self._first_line = opening[first].number
        self._above = {text for text in texts[:first] if any(map(str.isalpha, text))}
        heading = refine_heading(read_heading(texts[:first], self._dialect), texts[:first])
        self._columns = heading.columns

        notations = self._dialect.notations
        rows = self._rows(opening)[1]
        self._opening = [self._parse(rows, index) for index in range(len(notations))]
        found = map(find_ticks, range(len(notations)), self._columns, notations, self._opening)
        ticks = [each for each in found if each is not None]
        self._ticks = max(ticks, key=lambda t: (t.regular, bool(t.unit)), default=None)
        self._signal_columns = [
            index
            for index, column in enumerate(self._columns)
            if notations[index] not in (Notation.WORDS, Notation.CLOCK)
            and index not in {each.column for each in ticks}
            and (column.name or notations[index] is not Notation.EMPTY)
        ]
        if not self._signal_columns:
            sample = opening[-1]
            raise InputError(
                f"no column holds samples, as in line {sample.number}: {sample.text[:60]!r}"
            )
        self._fs, self.notes = _choose_rate(fs, heading, ticks)
        self.signals = tuple(self._signal(index, heading) for index in self._signal_columns)

    def length(self, index: int) -> None:
        return None

    def read(self, indices: Sequence[int], start: int) -> Iterator[Block]:
        return numbered(self._values([self._signal_columns[index] for index in indices]), 0)

    def suggest_leads(self, candidates: Sequence[int]) -> Sequence[int]:
        values = {index: self._opening[self._signal_columns[index]] for index in candidates}
        varying = [i for i in candidates if len(np.unique(values[i])) >= _FEWEST_SIGNAL_LEVELS]
        voltages = [index for index in varying if millivolts_per(self.signals[index].unit)]
        if len(voltages or varying) == 1:
            return voltages or varying
        return [i for i in voltages or varying if looks_like_ecg(values[i], self._fs)] or voltages

    def _signal(self, index: int, heading: Heading) -> Signal:
        column = self._columns[index]
        name = column.name or f"column {index + 1}"
        step = 1 / column.counts_per_unit if column.counts_per_unit != 1 else None
        return Signal(name, self._fs, column.unit or heading.unit, step, sensor=column.sensor)

    def _rows(self, page: Iterable[Line]) -> tuple[list[Line], list[list[str]]]:
        """The lines of data and their cells. A heading may be repeated where files were joined."""
        lines = [
            line
            for line in page
            if line.number >= self._first_line
            and not is_comment(line.text)
            and line.text not in self._above
        ]
        return lines, [split(line.text, self._dialect.delimiter) for line in lines]

    def _parse(self, rows: Sequence[list[str]], index: int) -> NDArray[np.float64]:
        cells = [row[index] if index < len(row) else "" for row in rows]
        return parse_column(cells, self._dialect.notations[index])

    def _values(self, columns: Sequence[int]) -> Iterator[Samples]:
        zeros = [self._columns[index].zero for index in columns]
        counts_per_unit = [self._columns[index].counts_per_unit for index in columns]
        gaps = _Gaps(self._ticks, self._fs)
        with closing(read_lines(self._path, self._encoding)) as all_lines:
            for page in _pages(all_lines, _PAGE_LINES):
                lines, rows = self._rows(page)
                if not rows:
                    continue
                values = np.column_stack([self._parse(rows, index) for index in columns])
                self._report_unreadable(lines, rows, columns, values)
                ticks = self._parse(rows, self._ticks.column) if self._ticks else None
                yield from gaps.spread((values - zeros) / counts_per_unit, ticks, lines)

    def _report_unreadable(
        self, lines: list[Line], rows: list[list[str]], columns: Sequence[int], values: Samples
    ) -> None:
        """A garbled value is a gap, and is mentioned once. A page of them is not this table."""
        cells = ((row, columns[at]) for row, at in np.argwhere(np.isnan(values)).tolist())
        bad = [(r, rows[r][c]) for r, c in cells if c < len(rows[r]) and not is_missing(rows[r][c])]
        if not bad:
            return
        problem = f"line {lines[bad[0][0]].number}: {bad[0][1][:40]!r} is not a number"
        if len(bad) > max(values.size / 2, _PAGE_LINES / 2):
            raise InputError(f"{problem}, nor are most values after it")
        if not self._warned:
            self._warned = True
            _log.warning("%s: %s; any such value is left out", self._path, problem)


class _Gaps:
    """Puts rows where their ticks say. Rows with nothing in them at the very end are dropped."""

    def __init__(self, ticks: Ticks | None, fs: float) -> None:
        self._ticks = ticks
        self._fs = fs
        self._last_tick = np.nan
        self._owed = 0

    def spread(
        self, values: Samples, ticks: NDArray[np.float64] | None, lines: Sequence[Line]
    ) -> Iterator[Samples]:
        missing = np.zeros(len(values))
        if self._ticks is not None and ticks is not None:
            # A row with no tick is a footer, or else its place shows as a gap before the next.
            timed = np.flatnonzero(np.isfinite(ticks))
            if not len(timed) and len(values) < _PAGE_LINES / 2:
                return
            if not len(timed):
                raise InputError(f"from line {lines[0].number}, {self._ticks.name!r} is unreadable")
            values = values[timed]
            missing = self._ticks.missing_rows(ticks[timed], self._last_tick)
            self._last_tick = ticks[timed[-1]]
            if missing.max() > MAX_GAP_S * self._fs:
                raise InputError(
                    f"line {lines[timed[missing.argmax()]].number}: {self._ticks.name!r} jumps "
                    f"by more than the limit of {MAX_GAP_S / 3600:g} hours"
                )
        starts = np.flatnonzero(missing)
        for gap, run in zip([0, *missing[starts]], np.split(values, starts), strict=True):
            self._owed += int(gap)
            filled = np.flatnonzero(~np.isnan(run).all(axis=1))
            end = int(filled[-1]) + 1 if len(filled) else 0
            if end:
                yield from gap_pages(self._owed, values.shape[1])
                yield run[:end]
                self._owed = 0
            self._owed += len(run) - end


def _pages(lines: Iterator[Line], most_lines: int) -> Iterator[list[Line]]:
    while True:
        page, size = [], 0
        for line in islice(lines, most_lines):
            page.append(line)
            size += len(line.text)
            if size > _PAGE_CHARACTERS:
                break
        if not page:
            return
        yield page


def _choose_rate(
    given: float | None, heading: Heading, ticks: Sequence[Ticks]
) -> tuple[float, tuple[str, ...]]:
    """The user's rate, or else the heading's, or else the time column's; and where it came from."""
    clock = max((t for t in ticks if t.fs), key=lambda t: t.regular, default=None)
    timed_fs = clock.fs if clock else None
    fs = next((rate for rate in (given, heading.fs, timed_fs) if rate is not None), None)
    if fs is None:
        raise InputError("neither a heading nor a time column tells the rate: give it with --fs")
    origin = "--fs" if given is not None else "the heading" if heading.fs is not None else ""
    column = f"{clock.name!r}, read as {clock.unit}" if clock else ""
    try:
        check_fs(fs)
    except InputError as error:
        raise InputError(f"{error}; it is from {origin or column}, and --fs sets it") from error
    notes = [f"the rate is from {origin or column}"]
    for source, other in ((column, timed_fs), ("the heading", heading.fs)):
        if other and abs(other / fs - 1) > _RATE_TOLERANCE:
            notes.append(f"warning: {source} gives {other:g} Hz, not {fs:g} Hz")
    return fs, tuple(notes)
