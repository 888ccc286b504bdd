"""Tables of text, as devices export them and spreadsheets save them."""

from ecgstream.formats.text.table import TextFile

__all__ = ["TextFile"]
