"""What a codec is asked to achieve."""

from dataclasses import dataclass, field
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ecgstream.codecs.signature.bank import Bank, default_bank
from ecgstream.dsp.jit import kernel
from ecgstream.errors import InputError

Lead: TypeAlias = NDArray[np.float64]
"""The valid samples of one lead in millivolts: at least one, all finite, C-contiguous."""

DEFAULT_ERROR_UV = 50.0  # our choice: half a millimetre at the usual 10 mm per mV
ERROR_RANGE_UV = (0.1, 10_000.0)
_PERCENT_RANGE = (0.001, 100.0)
_TARGET_RANGES = {
    "max_error_uv": ERROR_RANGE_UV,
    "escape_uv": ERROR_RANGE_UV,
    "prd": _PERCENT_RANGE,
    "prdn": _PERCENT_RANGE,
}
_MAX_AMPLITUDE_MV = 1e9


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """The targets of a codec. Every one that is given holds."""

    max_error_uv: float | None = None
    prd: float | None = None
    """The error's RMS in percent of the signal's."""
    prdn: float | None = None
    """The error's RMS in percent of the signal's standard deviation."""
    escape_uv: float | None = None
    """The RMS error past which ``signature-fixed`` sends a frame as it is."""
    bank: Bank = field(default_factory=default_bank)

    def __post_init__(self) -> None:
        for name, value in self.targets.items():
            least, most = _TARGET_RANGES[name]
            if not least <= value <= most:
                raise InputError(f"{flag(name)} must be from {least:g} to {most:g}, not {value:g}")

    @property
    def targets(self) -> dict[str, float]:
        """The targets that are given, by name."""
        values = {name: getattr(self, name) for name in _TARGET_RANGES}
        return {name: value for name, value in values.items() if value is not None}


def flag(target: str) -> str:
    """The command-line option that sets a target."""
    return "--" + target.replace("_", "-")


@kernel
def peak(samples: Lead) -> float:
    """The largest magnitude."""
    largest = 0.0
    for sample in samples:
        largest = max(largest, abs(sample))
    return largest


def check_amplitude(samples: Lead) -> None:
    """Refuse what can only be a mistake of units, before it overflows a codec's integers."""
    if (peak_mv := peak(samples)) > _MAX_AMPLITUDE_MV:
        raise InputError(f"a sample of {peak_mv:g} mV is too large for this codec: check the units")
