"""Readers of file formats. Each gives a ``SignalFile``, of which ``FileRecording`` makes an ECG.

A new format is a module with a ``SignalFile``, and a line in ``FORMATS``.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

from ecgstream.formats.base import ReadOptions
from ecgstream.formats.edf import EdfFile, is_bdf, is_edf
from ecgstream.formats.signals import SignalFile
from ecgstream.formats.text import is_text, open_text
from ecgstream.formats.wfdb import WfdbFile

_OPENING_BYTES = 256  # the fixed part of an EDF header, the longest that a format asks for


@dataclass(frozen=True, slots=True)
class FileFormat:
    """How a kind of file is recognised, and how it is opened."""

    name: str
    suffixes: tuple[str, ...]
    """In lower case. A file with one of these is never taken for a part of a WFDB record."""
    open: Callable[[Path, ReadOptions], SignalFile]
    has_content: Callable[[Path, bytes], bool] | None = None
    """Recognises a file of any name, given its first bytes."""
    suffix_suffices: bool = True


def _no_options(open_path: Callable[[Path], SignalFile]) -> Callable[[Path, object], SignalFile]:
    return lambda path, _: open_path(path)


WFDB = FileFormat("WFDB", (".hea",), _no_options(WfdbFile))

# The first that recognises a file opens it. Text goes last, because many formats look like text.
FORMATS = (
    WFDB,
    FileFormat("EDF", (".edf",), _no_options(EdfFile), is_edf),
    FileFormat("BDF", (".bdf",), _no_options(EdfFile), is_bdf),
    FileFormat("text", (".csv", ".tsv", ".txt"), open_text, is_text, suffix_suffices=False),
)


def recognise_format(path: Path) -> FileFormat | None:
    """The format of a file, by its suffix or its first bytes."""
    with path.open("rb") as file:
        opening = file.read(_OPENING_BYTES)
    for each in FORMATS:
        if each.suffix_suffices and path.suffix.lower() in each.suffixes:
            return each
        if each.has_content and each.has_content(path, opening):
            return each
    return None
