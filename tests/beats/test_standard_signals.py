"""Tests modelled on ANSI/AAMI EC13 and IEC 60601-2-27."""

import numpy as np
import pytest

from tests.signals import DETECTORS, FS, pulse_train, run, steady

pytestmark = pytest.mark.parametrize("detector", DETECTORS)


@pytest.mark.parametrize("height_mv", [0.5, -0.5, 5.0])
@pytest.mark.parametrize("width_s", [0.04, 0.07, 0.1, 0.12])
@pytest.mark.parametrize("bpm", [30, 80, 200])
def test_every_qrs_in_the_range_is_counted(detector, height_mv, width_s, bpm):
    peaks = steady(bpm, 20)
    result = run(pulse_train(peaks, 20, height_mv=height_mv, width_s=width_s), detector=detector)
    assert [beat.t for beat in result.beats] == pytest.approx(peaks, abs=0.003)


@pytest.mark.parametrize(
    ("height_mv", "width_s"), [(0.15, 0.04), (0.15, 0.12), (-0.15, 0.08), (1.0, 0.01), (-1.0, 0.01)]
)
@pytest.mark.parametrize("fs", [125, 360, 1000])
def test_what_is_too_small_or_too_brief_is_not_counted(detector, height_mv, width_s, fs):
    signal = pulse_train(steady(75, 20), 20, height_mv=height_mv, width_s=width_s, fs=fs)
    result = run(signal, fs, detector=detector)
    assert not result.beats
    assert result.conditions


@pytest.mark.parametrize("t_wave_mv", [0.4, 0.8, 1.2])
def test_tall_t_waves_are_not_counted(detector, t_wave_mv):
    peaks = steady(80, 30)
    result = run(pulse_train(peaks, 30, width_s=0.1, t_wave_mv=t_wave_mv), detector=detector)
    assert result.score(peaks).f1 == 100


@pytest.mark.parametrize("bpm", [15, 20, 30, 60, 100, 144, 180, 240, 300])
def test_the_rate_is_right_from_15_to_300(detector, bpm):
    result = run(pulse_train(steady(bpm, 40), 40), detector=detector)
    assert result.bpms(15, 38) == [pytest.approx(bpm, rel=0.01, abs=1)] * 24


@pytest.mark.parametrize("bpm", [120, 40])
@pytest.mark.parametrize("start_s", [0.3, 0.55, 0.8, 1.05])
def test_the_rate_follows_a_step_within_6_s(detector, bpm, start_s):
    before = steady(80, 20, start_s)
    peaks = [*before, *steady(bpm, 40, before[-1])[1:]]
    result = run(pulse_train(peaks, 40), detector=detector)
    settled = result.bpms(np.floor(before[-1] + 6), 38)
    assert settled == [pytest.approx(bpm, rel=0.01, abs=1)] * len(settled)


def _no_heart(kind, fs):
    t = np.arange(60 * fs) / fs
    noise = np.random.default_rng(0).standard_normal(len(t))
    return {
        "flat": 0 * t,
        "offset": 0 * t + 300,
        "hum 50": np.sin(2 * np.pi * 50.2 * t),
        "hum 60": 3 * np.sin(2 * np.pi * 59.8 * t),
        "faint noise": 0.02 * noise,
        "noise": 0.3 * noise,
        "loud noise": 5 * noise,
        "wander": np.sin(2 * np.pi * 0.3 * t) + 0.01 * noise,
    }[kind]


@pytest.mark.parametrize(
    "kind", ["flat", "offset", "hum 50", "hum 60", "faint noise", "noise", "loud noise", "wander"]
)
@pytest.mark.parametrize(("fs", "calibrated"), [(125, True), (360, False), (1000, True)])
def test_no_heart_gives_no_beat_and_no_rate_but_an_alarm(detector, kind, fs, calibrated):
    result = run(_no_heart(kind, fs), fs, detector=detector, calibrated=calibrated)
    assert not result.beats
    assert set(result.bpms()) == {None}
    assert all(result.in_force(t) for t in range(10, 60))


@pytest.mark.parametrize("shape", ["pulse", "step", "burst"])
def test_detection_is_back_within_3_s_of_a_10_mv_artefact(detector, shape):
    peaks = steady(72, 40)
    signal = pulse_train(peaks, 40, t_wave_mv=0.3)
    start = 20 * FS
    if shape == "burst":
        signal[start - FS : start] += 10 * np.sin(np.arange(FS) * 0.2)
    else:
        signal[start - FS // 10 : start if shape == "pulse" else None] += 10
    assert run(signal, detector=detector).score(peaks, start_s=23).f1 == 100


def test_detection_is_back_within_3_s_of_a_fourfold_drop(detector):
    peaks = steady(72, 40)
    signal = pulse_train(peaks, 40, height_mv=1.6, t_wave_mv=0.4)
    signal[20 * FS :] /= 4
    assert run(signal, detector=detector).score(peaks, start_s=23).f1 == 100
