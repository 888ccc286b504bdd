"""Where the public databases are, and how MIT-BIH is split between training and testing."""

import os
from pathlib import Path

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


def record_paths(database: str, suffix: str = ".hea") -> list[Path]:
    """Every record of a database, without the suffix of a WFDB header."""
    paths = sorted((DATA / database).glob(f"*{suffix}"))
    if not paths:
        raise SystemExit(f"no records in {DATA / database}: set ECGSTREAM_DATA to their parent")
    return [path.with_suffix("") if suffix == ".hea" else path for path in paths]
