"""Bank files."""

from pathlib import Path

from ecgstream.codecs.binary import FormatError
from ecgstream.codecs.signature.bank import MAX_BANK_BYTES, Bank


def read_bank(path: Path) -> Bank:
    """Read a bank, or raise a ``FormatError`` that says what is wrong with it."""
    with path.open("rb") as file:
        data = file.read(MAX_BANK_BYTES + 1)
    try:
        return Bank.from_bytes(data)
    except FormatError as error:
        raise FormatError(f"bank {path} refused: {error}") from None
