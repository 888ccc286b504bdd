import pytest
from scipy.signal import butter, lfilter

from ecgstream.beats import detector_maker
from ecgstream.beats.history import Qrs
from ecgstream.beats.rhythm import Rhythm
from ecgstream.sources.simulator import Episode, Simulator

FINE_FS = 2000


@pytest.mark.parametrize(("fs", "bandwidth_hz"), [(250, 40), (400, 100), (1000, 150)])
def test_a_beat_knows_whether_a_pace_pulse_opened_it(fs, bandwidth_hz):
    simulator = Simulator(fs=FINE_FS, duration_s=20, episodes=[Episode("bigeminy", 0, 20)])
    signal, wide = simulator.read()[:, 0], [each.label == "V" for each in simulator.true_beats()]
    for beat, is_wide in zip(simulator.true_beats(), wide, strict=True):
        start = round((beat.t - 0.08) * FINE_FS)
        signal[start : start + FINE_FS // 1000] += 10 * is_wide
    samples = lfilter(*butter(2, bandwidth_hz, fs=FINE_FS), signal)[:: FINE_FS // fs, None]
    rhythm = Rhythm(fs, 1, True, detector_maker("auto")(1))
    moments = [*rhythm.follow(samples), *rhythm.drain()]
    assert [each.follows_pace_pulse for each in moments if isinstance(each, Qrs)] == wide
