from functools import partial

import numpy as np
import pytest

from ecgstream.denoise import make_denoiser
from ecgstream.sources.simulator import Episode, Simulator
from replay.denoise import (
    CONDITIONS,
    FS_HZ,
    PUBLISHED,
    RECORDS,
    denoise,
    first_lead,
    highpass,
    mean_snr_db,
    snr_db,
)
from replay.denoise_fidelity import beat_heights, prdn, standstill_heights, ventricular_correlations

PAPER_DB = dict(zip(CONDITIONS, PUBLISHED["Paper: with diffusion"], strict=True))


def simulated(*episodes, seconds=30):
    return highpass(Simulator(duration_s=seconds, episodes=episodes, noise_mv=0).read()[:, 0])


def hiss(size, mv):
    return np.random.default_rng(0).normal(0, mv, size)


@pytest.mark.parametrize("condition", [("ma", 0), ("ma", 5), ("em", 0), ("em", 5)])
def test_auto_beats_the_paper(data, condition):
    assert mean_snr_db(partial(denoise, "auto"), *condition) >= PAPER_DB[condition] + 2.5


@pytest.mark.parametrize("condition", [("ma", 0), ("em", 5)])
def test_stockwell_reaches_the_paper(data, condition):
    assert mean_snr_db(partial(denoise, "stockwell"), *condition) >= PAPER_DB[condition]


@pytest.mark.parametrize("record", RECORDS)
def test_clean_records_pass(data, record):
    clean = highpass(first_lead(f"mitdb/{record}"))
    assert prdn(clean, denoise("auto", clean)) < 5


@pytest.mark.parametrize("record", ["119", "233"])
def test_ventricular_beats_come_through(data, record):
    assert ventricular_correlations(record, 90, None).min() >= 0.98


@pytest.mark.parametrize("kind", ["ma", "em"])
def test_no_beat_is_drawn_in_a_standstill_under_real_noise(data, kind):
    before, after = standstill_heights(kind, 0, 0)
    assert after < 0.15 < before


@pytest.mark.parametrize("record", ["121", "228"])
def test_small_beats_are_not_cut_in_heavy_motion(data, record):
    assert np.mean(beat_heights(record, "em", 0) < 0.5) < 0.05


def test_the_detectors_false_beats_in_a_standstill_are_not_drawn(data):
    before, after = standstill_heights("em", 0, 1500)
    assert after < 0.1 < 0.3 < before


def test_a_rhythm_that_turns_small_is_not_taken_for_blips():
    clean = simulated(seconds=40)
    clean[25 * FS_HZ :] *= 0.25
    estimate = denoise("auto", clean + hiss(len(clean), 0.04))
    assert estimate[27 * FS_HZ :].std() == pytest.approx(clean[27 * FS_HZ :].std(), rel=0.2)


def test_no_beat_is_drawn_where_one_was_due():
    clean = simulated(Episode("standstill", 20, 10))
    estimate = denoise("auto", clean + hiss(len(clean), 0.2))
    assert np.ptp(estimate[round(20.6 * FS_HZ) :]) < 0.15
    assert snr_db(clean, estimate) > 12


@pytest.mark.parametrize("episode", [Episode("bigeminy", 24, 1), Episode("vfib", 24, 6)])
def test_what_was_never_seen_before_comes_through_noise(episode):
    clean = simulated(episode)
    novel = np.flatnonzero(abs(clean - simulated()) > 0.5)[0] + np.arange(-20, FS_HZ // 2)
    estimate = denoise("auto", clean + hiss(len(clean), 0.1))
    assert np.corrcoef(clean[novel], estimate[novel])[0, 1] > 0.98
    assert estimate[novel].std() == pytest.approx(clean[novel].std(), rel=0.15)


@pytest.mark.parametrize("fs", [128, 1000])
def test_a_clean_lead_keeps_even_its_offset(fs):
    samples = Simulator(fs=fs, duration_s=10).read()[:, 0] + 300
    assert prdn(samples, denoise("auto", samples, fs)) < 1


def test_a_burst_of_noise_does_not_throw_an_offset_lead_about():
    clean = simulated() + 300
    noisy = clean.copy()
    noisy[10 * FS_HZ : 14 * FS_HZ] += hiss(4 * FS_HZ, 0.2)
    assert (denoise("auto", noisy) - clean).std() < 0.4 * (noisy - clean).std()


@pytest.mark.parametrize("fs", [50, 50.6, 360, 2000])
def test_auto_waits_at_most_two_seconds(fs):
    assert make_denoiser("auto", fs, 1).delay_s <= 2


@pytest.mark.parametrize("past_the_peak", [-4, 0, 6])
def test_a_clean_lead_cut_off_in_a_qrs_complex_passes(past_the_peak):
    samples = Simulator(duration_s=10).read()[:, 0]
    peak = 9 * FS_HZ + samples[9 * FS_HZ :].argmax()
    clean = highpass(samples[: peak + past_the_peak])
    assert prdn(clean, denoise("auto", clean)) < 1
