"""Where the public databases are, and how MIT-BIH is split between training and testing."""

import os
import re
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

_DEFAULT_DATA = Path(__file__).resolve().parents[2] / "shared" / "data"
DATA = Path(os.environ.get("ECGSTREAM_DATA", _DEFAULT_DATA))

# The patient-wise split of de Chazal et al. (2004). The four paced records are in neither half.
DS1 = (
    *("101", "106", "108", "109", "112", "114", "115", "116", "118", "119", "122"),
    *("124", "201", "203", "205", "207", "208", "209", "215", "220", "223", "230"),
)
DS2 = (
    *("100", "103", "105", "111", "113", "117", "121", "123", "200", "202", "210"),
    *("212", "213", "214", "219", "221", "222", "228", "231", "232", "233", "234"),
)
PACED = ("102", "104", "107", "217")
MITDB = tuple(sorted(DS1 + DS2 + PACED))

HELD_OUT_NOISE_S = {
    "em": tuple((start_s, start_s + 120) for start_s in range(300, 1800, 240)),
    "ma": ((1500, 1806),),
    "bw": ((1500, 1806),),
}
"""What the beat stages never learn from. The stretches of ``em`` are in nstdb's own records."""


def record_paths(database: str, suffix: str = ".hea") -> list[Path]:
    """Every record of a database, without the suffix of a WFDB header."""
    paths = sorted((DATA / database).glob(f"*{suffix}"))
    if not paths:
        raise SystemExit(f"no records in {DATA / database}: set ECGSTREAM_DATA to their parent")
    return [path.with_suffix("") if suffix == ".hea" else path for path in paths]


def header_comments(path: Path) -> list[str]:
    """The comments in a record's header, where some databases give its diagnoses."""
    lines = path.with_suffix(".hea").read_text().splitlines()
    return [line.lstrip("# ") for line in lines if line.startswith("#")]


def annotated_beats(
    path: Path, extension: str
) -> tuple[NDArray[np.float64], NDArray[np.str_], NDArray[np.bool_]]:
    """Each beat's time and symbol, and whether it is in atrial fibrillation. Needs no signal."""
    import wfdb

    from ecgstream.scoring import outside
    from ecgstream.sources.annotations import BEAT_SYMBOLS, rhythm_spans

    beats = wfdb.rdann(str(path), extension)
    notes = beats if extension == "atr" else wfdb.rdann(str(path), "atr")
    is_beat = np.isin(beats.symbol, list(BEAT_SYMBOLS))
    samples = beats.sample[is_beat]
    spans = rhythm_spans(notes.sample.tolist(), notes.aux_note, int(samples[-1]))
    in_afib = ~outside(samples, [(start, stop) for start, stop, name in spans if name == "AFIB"])
    return samples / beats.fs, np.array(beats.symbol)[is_beat], in_afib


def is_held_out(path: Path) -> bool:
    """Whether the detector and the quality stage never learned from a record outside mitdb.

    That is one in two of cudb and cinc2017, and one in four of the others, by the record's number.
    """
    period = {"cudb": 2, "cinc2017": 4}.get(path.parent.name, 8)
    return int(re.sub(r"\D", "", path.name)) % period == 2 % period
