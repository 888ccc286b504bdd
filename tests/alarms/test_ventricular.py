import numpy as np
import pytest
from scipy.signal import butter, lfilter

from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator import Episode, Simulator
from tests.signals import FS, run, steady, waves

pytestmark = pytest.mark.parametrize("calibrated", [True, False])

NARROW = [(-0.15, 0.02, 0.12), (0, 0.01, 1.0), (0.03, 0.01, -0.2), (0.24, 0.045, 0.25)]
WIDE = [(0, 0.035, -1.3), (0.06, 0.025, -0.4), (0.21, 0.05, 0.55)]


def loose_lead(length, size_mv, seed):
    """Wander, with some hiss on top."""
    rng = np.random.default_rng(seed)
    wander = lfilter(*butter(1, 0.7, fs=FS), rng.standard_normal(length))
    return size_mv * wander / wander.std()


def smooth_tachycardia(bpm, duration_s, skew):
    """Complexes so wide that no baseline is left between them."""
    phase = np.arange(duration_s * FS) / FS * bpm / 60 % 1
    return 2 * np.sin(np.pi * phase**skew) - 1


@pytest.mark.parametrize("loose_from_s", [10, 20])
@pytest.mark.parametrize("size_mv", [0.3, 1, 5])
def test_a_loose_lead_does_not_veto_fibrillation(calibrated, size_mv, loose_from_s):
    signal = Simulator(leads=2, duration_s=60, episodes=[Episode("vfib", 20, 40)]).read()
    loose = signal[loose_from_s * FS :, 1]
    loose[:] = loose_lead(len(loose), size_mv, seed=loose_from_s)
    result = run(signal, calibrated=calibrated)
    assert all("vfib" in result.in_force(t) for t in range(30, 60))


@pytest.mark.parametrize("size", [1, 4])
def test_an_oscillation_in_one_lead_is_no_fibrillation_while_the_other_has_beats(calibrated, size):
    signal = Simulator(leads=2, duration_s=60).read()
    signal[:, 0] = size * Simulator(duration_s=60, episodes=[Episode("vfib", 20, 40)]).read()[:, 0]
    assert "vfib" not in run(signal, calibrated=calibrated).conditions


@pytest.mark.parametrize("skew", [0.6, 0.8])
@pytest.mark.parametrize("bpm", [140, 160, 190])
def test_a_regular_tachycardia_keeps_its_rate_and_is_no_fibrillation(calibrated, bpm, skew):
    result = run(smooth_tachycardia(bpm, 30, skew), calibrated=calibrated)
    assert result.conditions == ["vtach"]
    assert result.in_force(30) == {"vtach"}
    assert result.bpms(4) == pytest.approx([bpm] * 27, abs=2)


@pytest.mark.parametrize("bpm", [260, 300])
def test_flutter_is_vfib(calibrated, bpm):
    result = run(np.sin(2 * np.pi * bpm / 60 * np.arange(20 * FS) / FS), calibrated=calibrated)
    assert result.in_force(10) == result.in_force(20) == {"vfib"}


@pytest.mark.parametrize("leads", [1, 2])
@pytest.mark.parametrize("bpm", [130, 160, 200])
def test_a_tachycardia_that_is_there_from_the_start_is_found(calibrated, bpm, leads):
    simulator = Simulator(leads=leads, duration_s=90, episodes=[Episode("vtach", 0, 95, bpm)])
    for signal in simulator.read(2 * FS), waves(steady(bpm, 88), WIDE, 88):
        result = run(signal, calibrated=calibrated)
        assert all(result.in_force(t) == {"vtach"} for t in range(8, 88))


@pytest.mark.parametrize("width_s", [0.012, 0.022])
def test_a_sinus_tachycardia_with_a_deep_qs_is_not_ventricular(calibrated, width_s):
    beat = [(-0.12, 0.02, 0.05), (0, width_s, -0.5), (0.12, 0.04, 0.1), (0.21, 0.035, 0.17)]
    assert run(waves(steady(125, 40), beat, 40), calibrated=calibrated).conditions == ["hr_high"]


def test_two_ventricular_beats_around_two_normal_ones_are_no_run(calibrated):
    peaks_s = steady(115, 40)
    is_wide = (np.arange(len(peaks_s)) % 3 == 0) & (peaks_s > 10)
    signal = waves(peaks_s[~is_wide], NARROW, 40) + waves(peaks_s[is_wide] - 0.08, WIDE, 40)
    result = run(signal, calibrated=calibrated)
    assert "VNNV" in "".join(beat.kind for beat in result.beats)
    assert "vtach" not in result.conditions


@pytest.mark.parametrize("size", [0.25, 1])
def test_bigeminy_from_the_start_is_labelled(calibrated, size):
    peaks_s = steady(40, 20, start_s=0.4)
    early = [(-0.035, 0.012, 0.3), (0, 0.02, -1.8), (0.23, 0.05, 0.6)]
    signal = waves(peaks_s, NARROW, 20) + waves(peaks_s + 0.55, early, 20)
    result = run(size * signal, calibrated=calibrated)
    assert "".join(beat.label for beat in result.beats) == "NV" * 13


def test_an_intensive_care_record_in_sinus_tachycardia_raises_no_vtach(calibrated, data):
    recording = open_recording(data / "wfdb-formats" / "03700181")
    result = run(recording.read(), recording.info.fs, calibrated=calibrated)
    assert set(result.conditions) == {"hr_high"}
