"""Opening a recording of any kind."""

from pathlib import Path

from ecgstream.errors import InputError
from ecgstream.sources.base import ReadOptions, Recording
from ecgstream.sources.files.edf import EdfFile
from ecgstream.sources.files.recording import FileRecording, naming
from ecgstream.sources.files.scale import check_scale_options
from ecgstream.sources.files.wfdb import WfdbFile

_DEFAULTS = ReadOptions()


def open_recording(spec: str | Path, options: ReadOptions = _DEFAULTS) -> Recording:
    """Open a WFDB record or an EDF or BDF file."""
    check_scale_options(options)
    path = Path(spec)
    with naming(str(spec)):
        if path.suffix.lower() in (".edf", ".bdf"):
            return FileRecording(EdfFile(path), path.stem, str(spec), options)
        for header in (Path(f"{path}.hea"), path.with_suffix(".hea")):
            if header.is_file():
                return FileRecording(WfdbFile(header), header.stem, str(spec), options)
        raise InputError("no such record")
