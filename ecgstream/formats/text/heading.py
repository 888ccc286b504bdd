"""What the lines above the data say: the columns' names and units, and the rate."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ecgstream.formats.text.cells import Notation, is_value, parse_number
from ecgstream.formats.text.dialect import SPACES, Dialect, split
from ecgstream.formats.units import is_unit, millivolts_per, seconds_per

_HEADING_LINES = 6
_LONGEST_NAME = 80
_BRACKETED = re.compile(r"(.*?)\s*[(\[]([^()\[\]]*)[)\]]")
_SUFFIXED = re.compile(r"(.+?)(?: in |[_/ ,.-]+)(\w+)")
_SEPARATOR = r"[\s,;:=|\"']+"
_AMOUNT = r"(\d+(?:[.,]\d+)?)"
_RATE_WORDS = r"(?:sampl\w*[ _-]?(?:rate|freq\w*)|\bfs|\bsfreq|\bsrate)"
_NAMED_RATE = re.compile(
    rf"{_RATE_WORDS}[ _]?[(\[]?(?:hz)?[)\]]?{_SEPARATOR}{_AMOUNT} ?(k?)", re.IGNORECASE
)
_ANY_RATE = re.compile(rf"(?<![\d.]){_AMOUNT} ?(k?)(?:hz|hertz|sps|samples/s)\b", re.IGNORECASE)
_OTHER_FREQUENCY = re.compile(r"filt|notch|pass|mains|band|cut|power|\b[hl]pf?\b", re.IGNORECASE)
_LAST_WORD = re.compile(rf"(.*?){_SEPARATOR}([^\s,;:=|\"']+)[\s,;|\"']*")
_LEAD = re.compile(rf"\W*lead{_SEPARATOR}(\w[\w ]*)\W*", re.IGNORECASE)


@dataclass(frozen=True, slots=True)
class Column:
    """What is said of a column. An empty name or unit was not given."""

    name: str = ""
    unit: str = ""
    sensor: str = ""
    counts_per_unit: float = 1.0
    zero: float = 0.0


@dataclass(frozen=True, slots=True)
class Heading:
    """One entry for each column of the data."""

    columns: tuple[Column, ...]
    fs: float | None = None
    unit: str = ""
    """For the signals that have none of their own."""


def read_heading(lines: Sequence[str], dialect: Dialect) -> Heading:
    """Read a row of names, a row of units, and ``key: value`` lines, any of which may be absent."""
    lines = [line[: 100 * _LONGEST_NAME] for line in lines if not dialect.is_data(line)]
    width = len(dialect.notations)
    names = units = [""] * width
    for line in reversed(lines[-_HEADING_LINES:]):
        cells = _heading_cells(line, dialect)
        filled = [cell for cell in cells if cell]
        if not any(units) and sum(map(is_unit, filled)) > len(filled) / 2:
            units = cells
        elif filled:
            names = cells
            break
    if dialect.is_single_column and not any(names):
        lead = next((found[1] for line in lines if (found := _LEAD.fullmatch(line))), "")
        names = [lead, *names[1:]]
    columns = tuple(map(_column, names, units))
    return Heading(columns, _stated_rate(lines), _stated_unit(lines))


def _heading_cells(line: str, dialect: Dialect) -> list[str]:
    """The line's cells, one a column, or none if it is a title, a rule or a setting."""
    width = len(dialect.notations)
    line = re.sub(r"^\s*(#+|%+|//) *(?=[^,;\t])", "", line)
    cells = split(line, dialect.delimiter)
    if dialect.delimiter == SPACES and len(cells) != width:
        cells = re.split(r"\s{2,}|\t", line.strip())
        if len(cells) != width:
            cells = re.split(r"\s+(?![(\[#])", line.strip())
    if (
        len(cells) < width
        or (dialect.delimiter == SPACES and len(cells) > width)
        or not re.search(r"[^\W\d_]", line)
        or any(len(cell) > _LONGEST_NAME for cell in cells)
        or _NAMED_RATE.search(line)
        or (dialect.is_single_column and _is_setting(line, cells[0]))
        or all(map(is_value, cells[1:] or cells))
    ):
        return []
    return cells[:width]


def _is_setting(line: str, first_cell: str) -> bool:
    """Above a single column, a line of two parts is more often ``key,value`` than its name."""
    return bool(re.search(r"[,;:=\t]", first_cell) or _LEAD.fullmatch(line) or _stated_unit([line]))


def _column(name: str, unit: str) -> Column:
    unit = unit.strip("()[] -")
    if bracketed := _BRACKETED.fullmatch(name):
        if is_unit(bracketed[2]):
            return Column(bracketed[1], unit or bracketed[2])
    elif suffixed := _SUFFIXED.fullmatch(name):
        is_chest_lead = suffixed[2] in "Vv" and not re.search("volt|_", name, re.IGNORECASE)
        is_chest_lead |= suffixed[1].casefold() == "lead"
        if (millivolts_per(suffixed[2]) or seconds_per(suffixed[2])) and not is_chest_lead:
            return Column(suffixed[1], unit or suffixed[2])
    elif len(name) > 1 and (millivolts_per(name) or seconds_per(name)):
        return Column(name, unit or name)
    return Column(name, unit)


def _stated_rate(lines: Sequence[str]) -> float | None:
    """A rate that is called one, or else the only frequency that is no filter's."""
    found = [match for line in lines if (match := _NAMED_RATE.search(line))][:1]
    if not found:
        plain = (line for line in lines if not _OTHER_FREQUENCY.search(line))
        found = [match for line in plain for match in _ANY_RATE.finditer(line)]
    rates = {_hertz(*match.groups()) for match in found}
    return rates.pop() if len(rates) == 1 else None


def _hertz(amount: str, kilo: str) -> float:
    if re.fullmatch(r"[12][.,]000", amount) and not kilo:
        return 1000.0 * int(amount[0])
    return parse_number(amount.replace(",", "."), Notation.POINT) * (1000 if kilo else 1)


def _stated_unit(lines: Sequence[str]) -> str:
    """From a line such as ``Unit,µV``, in any language. One with an amount is something else."""
    for line in lines:
        setting = _LAST_WORD.fullmatch(line[:_LONGEST_NAME].strip("#% "))
        key, unit = setting.groups() if setting else ("", "")
        is_chest_lead = unit == "V" and "unit" not in key.casefold()
        if millivolts_per(unit) and re.fullmatch(r"\W*[^\W\d]+", key) and not is_chest_lead:
            return unit
    return ""
