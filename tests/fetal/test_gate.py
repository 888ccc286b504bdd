import numpy as np
import pytest

from ecgstream.analyses.fetal import gate
from ecgstream.events import Beat
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator import Episode
from ecgstream.sources.simulator.pregnancy import Pregnancy
from replay.fetal import extract


def assert_no_fetus(samples, fs):
    events = extract(np.ascontiguousarray(samples), fs)
    assert len(events) == len(samples) // fs
    assert not any(isinstance(event, Beat) or event.bpm or event.quality for event in events)


@pytest.mark.parametrize("leads", [2, 4])
def test_white_noise_has_no_fetus(leads):
    assert_no_fetus(np.random.default_rng(leads).normal(0, 0.02, (24 * 500, leads)), 500)


def test_spikes_at_random_times_are_no_fetus():
    samples = Pregnancy(fetal_mv=0, duration_s=20).read()
    spike = np.outer(np.hanning(11), [0.02, -0.01, 0.015, 0.02])
    for at in np.random.default_rng(0).integers(0, len(samples) - 11, 45):
        samples[at : at + 11] += spike
    assert_no_fetus(samples, 500)


@pytest.mark.parametrize(
    ("bpm", "episodes"),
    [(70, []), (140, []), (78, [Episode("bigeminy", 0, 60)]), (78, [Episode("vtach", 8, 60, 150)])],
)
def test_a_mother_alone_has_no_fetus(bpm, episodes):
    alone = Pregnancy(maternal_bpm=bpm, fetal_mv=0, episodes=episodes, duration_s=22)
    assert_no_fetus(alone.read(), 500)


@pytest.mark.parametrize("leads", [slice(None), slice(2), slice(6, 10)])
def test_an_adult_ecg_has_no_fetus(data, leads):
    assert_no_fetus(open_recording(data / "wfdb-formats" / "s0010_re").read()[:, leads], 1000)


def test_a_mother_with_large_ectopic_beats_is_not_her_own_baby(data):
    assert_no_fetus(open_recording(data / "mitdb" / "233").read(0, 24 * 360), 360)


def test_beats_in_step_with_the_mother_are_told_from_beats_about_as_fast():
    hers = np.cumsum(np.random.default_rng(0).integers(360, 410, 20))
    assert gate.follows_mother(hers + 90, hers)
    assert gate.follows_mother(np.sort(np.concatenate([hers + 10, hers + 200])), hers)
    assert not gate.follows_mother(np.arange(300, hers[-1], 380), hers)
    assert not gate.follows_mother(np.arange(300, hers[-1], 190), hers)


def test_of_two_hearts_of_like_size_only_the_briefer_is_the_baby():
    t = np.arange(-35, 36)[None] / 500
    brief, broad = (t / width_s * np.exp(-0.5 * (t / width_s) ** 2) for width_s in (0.006, 0.009))
    steady, erratic = np.arange(0, 8000, 400), np.cumsum([200, 500, 300, 450, 250, 600])
    assert gate.is_second_heart(brief, broad, steady)
    assert not gate.is_second_heart(broad, brief, steady)
    assert not gate.is_second_heart(brief, broad, erratic)
    assert gate.is_second_heart(brief, broad, erratic, np.arange(0, 8000, 220))
    assert not gate.is_second_heart(brief, broad, erratic, np.arange(0, 8000, 400))
    assert gate.is_second_heart(brief, 10 * broad, erratic)
