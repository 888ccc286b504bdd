"""Files that people try to open, and that no reader takes."""

_ADVICE = {
    b"PK\x03\x04": "it is a spreadsheet or a zip archive: save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "it is a spreadsheet: save it as CSV",
    b"\x1f\x8b": "it is compressed: unpack it",
    b"%PDF": "it is a PDF, which holds a picture and not samples: export the recording as CSV",
}


def foreign_advice(opening: bytes) -> str | None:
    """What to do with a file that starts with these bytes, if it is of such a kind."""
    return next((advice for magic, advice in _ADVICE.items() if opening.startswith(magic)), None)
