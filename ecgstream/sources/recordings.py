"""Opening a recording of any kind."""

import re
from pathlib import Path

from ecgstream.errors import InputError
from ecgstream.formats.base import ReadOptions, Recording
from ecgstream.formats.edf import BDF_MAGIC, EDF_MAGIC, EdfFile
from ecgstream.formats.recording import FileRecording, naming
from ecgstream.formats.scale import check_scale_options
from ecgstream.formats.signals import SignalFile
from ecgstream.formats.text import TextFile
from ecgstream.formats.text.lines import detect_encoding
from ecgstream.formats.wfdb import WfdbFile
from ecgstream.sources.serial.boards import BOARDS
from ecgstream.sources.serial.capture import Capture, recognise_file

_DEFAULTS = ReadOptions()
_EDF_SUFFIXES = (".edf", ".bdf")
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
_EDF_HEADER = re.compile(rb"(%b|%b)[^\r\n]{248}" % (EDF_MAGIC, BDF_MAGIC))
_FOREIGN_FORMATS = {
    b"PK\x03\x04": "it is a spreadsheet or a zip archive: save it as CSV, or unpack it",
    b"\xd0\xcf\x11\xe0": "it is a spreadsheet: save it as CSV",
    b"\x1f\x8b": "it is compressed: unpack it",
    b"%PDF": "it is a PDF, which holds a picture and not samples: export the recording as CSV",
}


def open_recording(spec: str | Path, options: ReadOptions = _DEFAULTS) -> Recording:
    """Open a WFDB record, an EDF, BDF or text file, a board's capture, or ``physionet:DB/RECORD``.

    What had to be assumed is in the recording's ``notes``.
    """
    check_scale_options(options)
    with naming(str(spec)):
        path = local_path(spec)
        header = _wfdb_header(path)
        if options.board is not None and header is None:
            return Capture(_existing(path), options)
        if options.board is not None:
            raise InputError("--board is for raw bytes: `ecgstream emulate` plays a WFDB record")
        if header is not None:
            return FileRecording(WfdbFile(header), header.stem, str(spec), options)
        return FileRecording(_open_file(_existing(path), options), path.stem, str(spec), options)


def local_path(spec: str | Path) -> Path:
    """Where a recording is on this machine, after downloading it if it is on PhysioNet."""
    if not str(spec).startswith("physionet:"):
        return Path(spec)
    from ecgstream.formats.download_progress import download_progress
    from ecgstream.formats.physionet import Database, split_spec

    database, version, record = split_spec(str(spec))
    if not record:
        raise InputError("name a record too, as in physionet:mitdb/100")
    with download_progress() as progress:
        return Database(database, version, progress).fetch_record(record)


def _wfdb_header(path: Path) -> Path | None:
    """A record goes by its own name, or that of any of its files."""
    if not path.name or (path.suffix.lower() in _EDF_SUFFIXES + _TEXT_SUFFIXES and path.exists()):
        return None
    candidates = [path] if path.suffix.lower() == ".hea" else [Path(f"{path}.hea")]
    if path.is_file() or path.suffix == ".dat":
        candidates += [path.with_suffix(".hea"), path.with_suffix(".HEA")]
    return next((candidate for candidate in candidates if candidate.is_file()), None)


def _existing(path: Path) -> Path:
    if path.is_dir():
        raise InputError("it is a folder: name a record in it")
    if not path.exists():
        others = (Path(f"{path}{suffix}") for suffix in _EDF_SUFFIXES + _TEXT_SUFFIXES)
        meant = next((f": did you mean {other}?" for other in others if other.is_file()), "")
        raise InputError(f"no such file or WFDB record{meant}")
    if not path.is_file():
        raise InputError("it is not a file: save a stream first, or use `ecgstream attach`")
    if path.stat().st_size == 0:
        raise InputError("it is empty")
    return path


def _open_file(path: Path, options: ReadOptions) -> SignalFile:
    with path.open("rb") as file:
        opening = file.read(256)
    if path.suffix.lower() in _EDF_SUFFIXES or _EDF_HEADER.match(opening):
        return EdfFile(path)
    for magic, advice in _FOREIGN_FORMATS.items():
        if opening.startswith(magic):
            raise InputError(advice)
    if encoding := detect_encoding(path):
        return TextFile(path, encoding, options.fs)
    if path.suffix.lower() in (".dat", ".mat"):
        raise InputError(f"its WFDB header {path.stem}.hea is missing")
    if board := recognise_file(path, list(BOARDS.values()))[0]:
        raise InputError(f"it holds a board's raw bytes: add --board {board.name}")
    raise InputError("it is not WFDB, EDF, BDF or text; for a board's raw bytes, add --board")
