"""Floors on real recordings; replay/fetal.py measures all of them."""

import numpy as np
import pytest

from ecgstream.analyses.fetal import make_extractor
from ecgstream.analyses.fetal.ica_eemd import IcaEemd, eemd_denoise, high_pass
from ecgstream.analyses.fetal.window import prepare
from ecgstream.events import Beat, Rate
from ecgstream.formats.base import ReadOptions
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator.pregnancy import Pregnancy
from replay.fetal import (
    FS,
    add_muscle_noise,
    extract,
    first_seconds,
    mixing_correlations,
    rate_errors,
    resample,
    score,
)


@pytest.mark.parametrize(
    ("record", "floor"),
    [("adfecgdb/r01.edf", 99), ("cinc2013/a02", 98), ("cinc2013/a18", 96), ("cinc2013/a29", 96)],
)
def test_the_default_method_keeps_its_accuracy(data, record, floor):
    samples, reference = first_seconds(data / record, 30)
    assert score(extract(samples), reference).f1 >= floor


@pytest.mark.parametrize(
    ("record", "change", "fs"),
    [
        ("a32", lambda x: add_muscle_noise(x, 16), FS),
        ("a27", lambda x: x[:, 2:], FS),
        ("a16", lambda x: resample(x, 125), 125),
    ],
    ids=["muscle noise", "two leads", "125 Hz"],
)
def test_a_faint_baby_is_found_and_its_rate_is_right(data, record, change, fs):
    samples, reference = first_seconds(data / "cinc2013" / record, 30)
    events = extract(np.ascontiguousarray(change(samples)), fs)
    assert score(events, reference).f1 >= 90
    assert max(rate_errors(events, reference)) <= 10


@pytest.mark.parametrize("record", ["mitdb/105", "nstdb/em"])
def test_a_faint_rhythm_that_is_an_adults_is_no_baby(data, record):
    events = extract(open_recording(data / record).read(0, 30 * 360), 360)
    assert not any(isinstance(event, Beat) or event.bpm for event in events)


def test_a_record_of_another_kind_gives_its_known_rate(data):
    recording = open_recording(data / "nifecgdb" / "ecgca102.edf", ReadOptions(abdominal=True))
    rates = [event.bpm for event in extract(recording.read(0, 20 * FS)) if isinstance(event, Rate)]
    assert np.median(rates[10:]) == pytest.approx(151, abs=8)


def test_ica_eemd_reproduces_the_thesis(data):
    samples, reference = first_seconds(data / "adfecgdb" / "r01.edf", 10)
    events = extract(samples, FS, make_extractor("ica-eemd", FS, 4))
    assert score(events, reference).f1 >= 95.2
    assert events == extract(samples, FS, make_extractor("ica-eemd", FS, 4))
    assert len(IcaEemd(FS).maternal_beats(high_pass(prepare(samples, 0, FS).signal))) == 15


def test_fast_ica_undoes_the_thesis_mix(data):
    assert mixing_correlations().min() >= 0.999


def test_eemd_takes_noise_from_between_the_beats():
    clean = high_pass(Pregnancy(fetal_mv=0, noise_mv=0, duration_s=5).read().T)[0]
    noisy = clean + np.random.default_rng(0).normal(0, 0.01, len(clean))
    between = np.abs(clean) < 0.002
    denoised = eemd_denoise(noisy)
    assert np.std(denoised[between]) < np.std(noisy[between]) / 4
    assert np.corrcoef(denoised, clean)[0, 1] > 0.8


@pytest.mark.parametrize("kind", ["noise", "flat", "gap", "mother"])
def test_ica_eemd_finds_no_fetus_where_there_is_none(kind):
    samples = {
        "noise": np.random.default_rng(0).normal(0, 0.02, (5000, 2)),
        "flat": np.zeros((5000, 2)),
        "gap": np.full((5000, 2), np.nan),
        "mother": Pregnancy(fetal_mv=0, duration_s=10).read()[:, [0, 1, 1]],
    }[kind]
    events = extract(samples, 500, make_extractor("ica-eemd", 500, samples.shape[1]))
    assert len(events) == 10
    assert not any(isinstance(event, Beat) or event.bpm for event in events)
