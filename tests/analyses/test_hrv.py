from itertools import pairwise

import numpy as np
import pytest

from ecgstream import Monitor, Numerics
from ecgstream.analyses.hrv.spectrum import measure_spectrum
from ecgstream.sources.simulator import Episode, Simulator
from replay import hrv as benchmark


def measured(simulator):
    monitor = Monitor(simulator.info.fs, all_events=True)
    events = monitor.process(simulator.read()) + monitor.flush()
    return {
        event.t: {each.name: each.reason or each.value for each in event.values}
        for event in events
        if isinstance(event, Numerics)
    }


@pytest.mark.parametrize("seconds", [10, 420])
def test_it_is_that_of_the_normal_intervals_of_the_last_five_minutes(seconds):
    episodes = [Episode("rate", 30, 60, 100), Episode("trigeminy", 200, 30)]
    simulator = Simulator(fs=500, duration_s=seconds, variability=0.06, episodes=episodes)
    beats = [beat for beat in simulator.true_beats() if beat.t > seconds - 300]
    nn_ms = [1000 * b.rr_s if a.kind == b.kind == "N" else np.nan for a, b in pairwise(beats)]
    values = measured(simulator)[seconds]
    assert values["sdnn_ms"] == pytest.approx(np.nanstd(nn_ms, ddof=1), rel=0.02)
    assert values["rmssd_ms"] == pytest.approx(np.nanmean(np.diff(nn_ms) ** 2) ** 0.5, rel=0.02)


@pytest.mark.parametrize(
    ("kind", "reason"), [("afib", "atrial fibrillation"), ("gap", "too few normal beats")]
)
def test_it_is_not_given_in_atrial_fibrillation_or_long_after_the_last_beat(kind, reason):
    values = measured(Simulator(duration_s=120, episodes=[Episode(kind, 60, 60)]))
    assert values[5]["rmssd_ms"] == "too few normal beats"
    assert isinstance(values[55]["rmssd_ms"], float)
    assert values[115]["rmssd_ms"] == reason


def test_the_spectrum_puts_each_wave_in_its_band_and_bridges_no_long_gap():
    t = np.arange(0, 900, 0.8)
    nn_ms = 800 + 40 * np.sin(2 * np.pi * 0.1 * t) + 20 * np.sin(2 * np.pi * 0.25 * t)
    nn_ms[(t > 400) & (t < 430)] = np.nan
    spectrum = measure_spectrum(t, nn_ms)
    assert (spectrum.low_ms2, spectrum.high_ms2) == pytest.approx((800, 200), rel=0.03)
    assert measure_spectrum(t[:100], nn_ms[:100]) is None


@pytest.mark.parametrize("record", ["100", "113"], ids=["atrial beats", "sinus arrhythmia"])
def test_real_records_agree_with_their_reference(data, record):
    assert abs(np.median(benchmark.rmssd_errors(data / "mitdb" / record))) < 5
