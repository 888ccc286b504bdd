"""What a codec is asked to achieve."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

Lead: TypeAlias = NDArray[np.float64]
"""The valid samples of one lead in millivolts: at least one, all finite, C-contiguous."""


@dataclass(frozen=True, slots=True, kw_only=True)
class Settings:
    """A codec, by name, and its targets."""

    codec: str = "signature"
    max_error_uv: float | None = None
