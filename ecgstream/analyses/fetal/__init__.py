"""The fetal heart, from leads on the mother's abdomen.

The stages are imported only when they are used, because their libraries are slow to load.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING

from ecgstream.block import check_fs, check_lead_count
from ecgstream.errors import InputError

if TYPE_CHECKING:
    from ecgstream.analyses.fetal.extractor import Extractor, Method

MIN_LEADS = 2
MIN_FS_HZ = 125.0
"""Below this, a fetal QRS has too few samples to be found reliably."""


def _auto(fs: float) -> "Method":
    from ecgstream.analyses.fetal.separator import Separator

    return Separator(fs)


def _ica_eemd(fs: float) -> "Method":
    from ecgstream.analyses.fetal.ica_eemd import IcaEemd

    return IcaEemd(fs)


METHODS: dict[str, Callable[[float], "Method"]] = {"auto": _auto, "ica-eemd": _ica_eemd}
"""Each makes a method for a sample rate."""


def check_input(fs: float, leads: int) -> None:
    """Refuse a stream in which no fetal heart could be found."""
    check_fs(fs)
    check_lead_count(leads)
    if leads < MIN_LEADS:
        raise InputError(
            f"fetal monitoring needs at least {MIN_LEADS} abdominal leads, not {leads}"
        )
    if fs < MIN_FS_HZ:
        raise InputError(f"fetal monitoring needs at least {MIN_FS_HZ:g} Hz, not {fs:g}")


def make_extractor(method: str, fs: float, leads: int) -> "Extractor":
    """The stage that finds fetal beats by one of the ``METHODS``."""
    from ecgstream.analyses.fetal.extractor import Extractor

    if method not in METHODS:
        raise InputError(f"unknown fetal method {method!r}: choose {', '.join(METHODS)}")
    check_input(fs, leads)
    return Extractor(METHODS[method](fs), fs, leads)
