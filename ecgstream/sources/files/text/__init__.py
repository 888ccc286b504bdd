"""Tables of text, as devices export them and spreadsheets save them."""

from ecgstream.sources.files.text.table import TextFile

__all__ = ["TextFile"]
