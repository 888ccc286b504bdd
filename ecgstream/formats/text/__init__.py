"""Tables of text, as devices export them and spreadsheets save them."""

from pathlib import Path

from ecgstream.errors import InputError
from ecgstream.formats.base import ReadOptions
from ecgstream.formats.foreign import foreign_advice
from ecgstream.formats.text.lines import detect_encoding
from ecgstream.formats.text.table import TextFile

__all__ = ["TextFile", "is_text", "open_text"]


def is_text(path: Path, opening: bytes) -> bool:
    """Whether a file is text. A PDF can look like it, but is not."""
    return foreign_advice(opening) is None and detect_encoding(path) is not None


def open_text(path: Path, options: ReadOptions) -> TextFile:
    """The table in a text file of any encoding."""
    encoding = detect_encoding(path)
    if encoding is None:
        raise InputError("it is not text")
    return TextFile(path, encoding, options.fs)
