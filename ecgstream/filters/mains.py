"""Telling 50 Hz hum from 60 Hz hum, and both from a signal that has none.

Each tenth of a second gives one phasor for each probed frequency. Hum is a phasor that stays put
from window to window; a QRS complex or muscle noise may be stronger, but does not stay.
"""

import numpy as np
from numpy.typing import NDArray

from ecgstream.dsp.jit import kernel
from ecgstream.filters.presets import MAINS_HZ

WINDOW_S = 0.1
"""Holds whole cycles of both frequencies, so that neither leaks into the other's probe."""
WINDOWS = 7

_PROBED_HARMONICS = 3  # a board's own notch may have left only the harmonics
_STEADINESS = 3.5  # a hum's size over its typical change; 0.3 Hz off nominal, that is 5.3
_TAKEOVER = 1.5  # our choice, so that the notches do not flip between two hums of like size


def make_probes(fs: float, faintest_mv: float) -> NDArray[np.complex128]:
    """Weights that turn a window of sample-to-sample steps into phasors, 1 for the faintest hum.

    The shape is (mains, harmonic, sample). Frequencies beyond Nyquist get zero weights.
    """
    size = round(WINDOW_S * fs)
    omega = 2 * np.pi / fs * np.outer(MAINS_HZ, np.arange(1, _PROBED_HARMONICS + 1))[..., None]
    step_gain = 2 * np.sin(np.minimum(omega, np.pi) / 2)
    # One sample more than the window: the last weight is the turn from one window to the next.
    weights = np.exp(-1j * omega * np.arange(size + 1))
    weights[..., :size] *= 2 / size / step_gain / faintest_mv
    return np.asarray(weights * (omega <= np.pi))


@kernel
def recognise(
    steps: NDArray[np.float64],
    probes: NDArray[np.complex128],
    phasors: NDArray[np.complex128],
    current: int,
) -> int:
    """Take in a window of steps (lead, sample), and return the index into MAINS_HZ, or -1.

    ``phasors`` (mains, harmonic, lead, WINDOWS) is the history. An answer stands until the other
    frequency is clearly stronger.
    """
    leads, size = steps.shape
    best, best_hum, current_hum = current, 1.0, 0.0
    for mains in range(probes.shape[0]):
        for harmonic in range(probes.shape[1]):
            for lead in range(leads):
                history, probe = phasors[mains, harmonic, lead], probes[mains, harmonic]
                newest = 0j
                for i in range(size):
                    newest += steps[lead, i] * probe[i]
                hum, steady = _push(history, newest, probe[size].conjugate())
                if mains == current:
                    current_hum = max(current_hum, hum)
                elif steady and hum > best_hum:
                    best, best_hum = mains, hum
    return best if best_hum > _TAKEOVER * current_hum else current


@kernel
def _push(history: NDArray[np.complex128], newest: complex, turn: complex) -> tuple[float, bool]:
    """Add a phasor; return the size of the mean, and whether the history holds still."""
    total = newest
    for i in range(WINDOWS - 1):
        history[i] = history[i + 1] * turn
        total += history[i]
    history[WINDOWS - 1] = newest
    power = (total.real**2 + total.imag**2) / WINDOWS**2
    jumps = 0
    for i in range(WINDOWS - 1):
        change = history[i + 1] - history[i]
        jumps += (change.real**2 + change.imag**2) * _STEADINESS**2 >= power
    return power**0.5, jumps <= 2  # a QRS complex in one window makes two jumps
