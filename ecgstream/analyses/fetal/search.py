"""First guesses at the fetal beats, when nothing is known of their shape."""

import numpy as np
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import uniform_filter1d
from scipy.special import expit

from ecgstream.analyses.fetal.components import solve, spiky_directions
from ecgstream.analyses.fetal.matched import MatchedFilter, Template, shapes
from ecgstream.analyses.fetal.tracker import Track, track
from ecgstream.analyses.fetal.window import FS_HZ, TINY_MV2, Floats, span

# The values in this file were chosen on adfecgdb, cinc2013 and degraded copies (docs/fetal.md).
QRS_CENTRES_HZ = (28.0, 20.0, 40.0)
"""The centre frequencies that successive searches try."""

_TRIALS = 8
_MAIN_SHAPES = 4
_FAINT_POWER = 3.0  # a beat's energy over the noise's
_LEAST_STRENGTH = 1e-9  # of the best direction's; a weaker one is a lost lead

_DIRECTIONS = 4
_SHARPENING_STEPS = 3
_STRIDE = 4
_LEVEL = span(0.8)
_BEAT_ENERGY = 5.0
"""What a faint beat adds to the envelope's energy, in units of its level."""


def by_shape(matched: MatchedFilter, seed: int) -> list[Track]:
    """Track faint QRS complexes of random shapes and directions; the likeliest comes first.

    A baby too faint to stand out in energy still shows in its rhythm, if the template is near.
    """
    rng, tracks = np.random.default_rng(seed), []
    for _ in range(_TRIALS):
        wave = rng.normal(size=len(shapes())) * (np.arange(len(shapes())) < _MAIN_SHAPES)
        strengths, axes = np.linalg.eigh(matched.usual_precision(wave))
        # Each direction gets its chance, whether the noise in it is loud or faint.
        direction = rng.normal(size=len(axes)) * (strengths > _LEAST_STRENGTH * strengths.max())
        direction *= np.sqrt(_FAINT_POWER / (direction @ direction + TINY_MV2))
        shares = np.outer(axes @ (direction / np.sqrt(np.abs(strengths) + TINY_MV2)), wave)
        tracks += [track(matched.log_ratio(Template(s * shares)), rough=True) for s in (1, -1)]
    return sorted(tracks, key=lambda found: -found.evidence)


def by_energy(weighted: Floats, centre_hz: float) -> list[Track]:
    """Track brief bursts of energy in several mixes of the leads; the likeliest comes first."""
    waves = _analytic_waves(weighted, centre_hz)
    mixes = _sharpen(spiky_directions(waves.real)[:_DIRECTIONS], waves[:, ::_STRIDE])
    tracks = [track(_log_ratio(energy), rough=True) for energy in np.abs(mixes @ waves) ** 2]
    return sorted(tracks, key=lambda found: -found.evidence)


def _analytic_waves(leads: Floats, centre_hz: float) -> NDArray[np.complex128]:
    """The leads through a Ricker wavelet and its quadrature, which fit a QRS of any phase."""
    n = leads.shape[1]
    size = fft.next_fast_len(n + span(0.2))
    squared = (fft.rfftfreq(size, 1 / FS_HZ) / centre_hz) ** 2
    return np.asarray(fft.ifft(fft.rfft(leads, size) * squared * np.exp(-squared), size)[:, :n])


def _sharpen(mixes: Floats, waves: NDArray[np.complex128]) -> Floats:
    """Turn each mix towards the peaks that stand out of their own surroundings.

    These are FastICA's fixed-point steps, with every moment scaled by its level, so that a burst
    of muscle noise does not pass for a spiky source.
    """
    for _ in range(_SHARPENING_STEPS):
        sources = mixes @ waves
        energy = np.abs(sources) ** 2
        level = _level(energy, _LEVEL // _STRIDE)
        standing_out = expit(1.5 * (energy / level - (_BEAT_ENERGY - 1)))
        covariance = ((waves / level[:, None]) @ waves.conj().T).real
        pull = ((standing_out * sources.conj() / level) @ waves.T).real
        mixes = solve(covariance, pull[:, :, None])[:, :, 0]
        mixes /= np.linalg.norm(mixes, axis=1, keepdims=True) + TINY_MV2
    return mixes


def _level(energy: Floats, width: int) -> Floats:
    floor = 0.1 * energy.mean(axis=-1, keepdims=True) + TINY_MV2
    return np.asarray(uniform_filter1d(energy, width) + floor)


def _log_ratio(energy: Floats) -> Floats:
    """Of a beat against noise, if each gives the energy an exponential distribution."""
    relative = energy / _level(energy, _LEVEL)
    relative *= np.log(2) / (np.median(relative[::_STRIDE]) + 0.05)
    return np.asarray(relative * _BEAT_ENERGY / (1 + _BEAT_ENERGY) - np.log(1 + _BEAT_ENERGY))
