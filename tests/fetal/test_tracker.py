import numpy as np
import pytest

from ecgstream.analyses.fetal.tracker import track


def evidence_at(beats, height, n=8000):
    """Log likelihood ratios of noise, with a beat's evidence at these positions."""
    log_ratio = np.random.default_rng(0).normal(-8, 2, n)
    log_ratio[beats] = height
    return log_ratio


def test_a_faint_beat_on_time_beats_a_stronger_peak_out_of_time():
    beats = np.arange(100, 8000, 210)
    log_ratio = evidence_at(beats, 15)
    log_ratio[[beats[10], beats[10] + 60]] = 3, 9
    np.testing.assert_array_equal(track(log_ratio).beats, beats)


def test_probabilities_are_the_slopes_of_the_evidence():
    """The backward pass is the derivative of the forward pass."""
    log_ratio = evidence_at(np.arange(100, 3000, 210), 4.5, n=3000)
    found = track(log_ratio)
    nudged = track(log_ratio + 1e-4)
    expected = found.probability @ np.log(nudged.mass_s / found.mass_s)
    assert 1 < found.probability.sum() < 15
    assert nudged.evidence - found.evidence == pytest.approx(expected, rel=1e-2)


def test_overwhelming_evidence_everywhere_does_not_overflow():
    log_ratio = 1e6 + np.cos(np.arange(15_000) * 2 * np.pi / 10)
    found = track(log_ratio, known=np.arange(0, 15_000, 120))
    assert np.isfinite(found.evidence)
    assert np.isfinite(found.probability).all()
