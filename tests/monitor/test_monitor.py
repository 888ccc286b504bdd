from dataclasses import FrozenInstanceError

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgstream import Beat, InputError, Monitor
from ecgstream.beats.finder import PeakFinder
from ecgstream.sources.simulator import Episode, Simulator
from ecgstream.sources.simulator.pregnancy import Pregnancy
from tests.helpers import block_sizes, cut
from tests.signals import DETECTORS, FS, run

EVENTFUL = [
    Episode("bigeminy", 5, 4),
    Episode("noise", 10, 2),
    Episode("gap", 13, 0.02),
    Episode("gap", 14, 1.7),
    Episode("standstill", 18, 6),
    Episode("vtach", 26, 4, bpm=180),
    Episode("vfib", 30, 7),
]
eventful_signals = st.builds(
    lambda **options: Simulator(duration_s=40, episodes=EVENTFUL, **options),
    fs=st.sampled_from([50, 128, 360, 512.508]),
    leads=st.integers(1, 3),
    noise_mv=st.sampled_from([0.01, 0.15]),
    seed=st.integers(0, 99),
)
every_detector = pytest.mark.parametrize("detector", [*DETECTORS, "wavelet-thesis"])


def in_blocks(monitor, signal, sizes):
    return [event for block in cut(signal, sizes) for event in monitor.process(block)]


@every_detector
@given(simulator=eventful_signals, sizes=block_sizes)
def test_events_do_not_depend_on_how_the_signal_is_cut(detector, simulator, sizes):
    signal, fs = simulator.read(), simulator.info.fs
    monitor = Monitor(fs, detector=detector)
    events = in_blocks(monitor, signal, sizes) + monitor.flush()
    assert events == run(signal, fs, detector=detector).events


@every_detector
@given(simulator=eventful_signals, share=st.floats(0, 1))
def test_cutting_the_signal_short_changes_no_event_already_given(detector, simulator, share):
    signal, fs = simulator.read(), simulator.info.fs
    early = Monitor(fs, detector=detector).process(signal[: round(share * len(signal))])
    assert early == Monitor(fs, detector=detector).process(signal)[: len(early)]


@every_detector
def test_each_event_comes_out_at_the_sample_that_it_claims(detector):
    monitor, events = Monitor(FS, detector=detector), 0
    for sample in Simulator(duration_s=12, episodes=[Episode("standstill", 5, 9)]).read():
        for event in monitor.process(sample[None]):
            out_t = event.t + event.delay_ms / 1000 if isinstance(event, Beat) else event.t
            assert out_t == pytest.approx(monitor.t, abs=1e-9)
            events += 1
    assert events > 15


@pytest.mark.parametrize("sizes", [[0, 1, 377], [500], [1499]])
def test_fetal_events_do_not_depend_on_the_cut_either(sizes):
    pregnancy = Pregnancy()
    signal, fs = pregnancy.read(0, 16 * 500), pregnancy.info.fs
    whole = run(signal, fs, fetal=True)
    monitor = Monitor(fs, fetal=True)
    assert in_blocks(monitor, signal, sizes) + monitor.flush() == whole.events
    assert {beat.heart for beat in whole.beats} == {"patient", "fetal"}


def test_a_rate_comes_every_second():
    rates = run(Simulator(duration_s=10, bpm=75).read()).rates
    assert [rate.t for rate in rates] == list(range(1, 11))
    assert rates[-1].bpm == pytest.approx(75, abs=2)


@every_detector
def test_flush_gives_the_last_beat_with_the_delay_that_it_had(detector):
    simulator = Simulator(duration_s=10)
    last_t = simulator.true_beats()[-1].t
    monitor = Monitor(FS, detector=detector)
    monitor.process(simulator.read(0, round((last_t + 0.1) * FS)))
    last = monitor.flush()[-1]
    assert (last.t, last.delay_ms) == (pytest.approx(last_t, abs=0.005), pytest.approx(100, abs=5))
    assert monitor.flush() == []


@pytest.mark.parametrize("detector", DETECTORS)
@pytest.mark.parametrize(("invalid", "length"), [(np.inf, 1), (-1e300, 100), (np.nan, 2000)])
def test_a_gap_poisons_nothing_and_no_interval_spans_it(detector, invalid, length):
    simulator = Simulator(duration_s=40)
    signal, peaks = simulator.read(), [beat.t for beat in simulator.true_beats()]
    start = round((peaks[15] + 0.35) * FS)
    signal[start : start + length] = invalid
    signal[start + length :] += 20 * (length > 1)
    result = run(signal, detector=detector)
    resumed_t = (start + length) / FS
    assert result.score(peaks).fp == 0
    assert result.score(peaks, start_s=resumed_t + 0.15).fn == 0
    after = [beat for beat in result.beats if beat.t > resumed_t]
    assert after[0].rr_ms is None
    assert after[1].rr_ms == pytest.approx(1000 * (after[1].t - after[0].t), abs=0.1)
    assert result.conditions == (["signal_lost"] if length == 2000 else [])


def test_any_kind_of_array_gives_the_same_events():
    counts = np.rint(Simulator(duration_s=8).read()[:, 0] * 100)
    frozen = counts.copy()
    frozen.flags.writeable = False
    expected = run(counts, calibrated=False).events
    strided = np.stack([counts, counts], axis=1)[:, 0]
    for chunk in (counts.tolist(), counts.astype(np.int16), counts[:, None], frozen, strided):
        assert run(chunk, calibrated=False).events == expected


def test_the_layout_of_an_array_does_not_matter_to_the_kernels():
    signal = Simulator(duration_s=8, leads=2).read().astype(np.float32)
    expected = run(signal.astype(float))
    assert run(np.asfortranarray(signal)).events == expected.events
    peaks, _ = PeakFinder(FS, 2).process(np.asfortranarray(signal))
    assert peaks.tolist() == [beat.sample for beat in expected.beats[: len(peaks)]] != []


def test_the_chunk_is_left_as_it_was():
    signal = Simulator(duration_s=3, episodes=[Episode("gap", 1, 1)]).read()
    before = signal.copy()
    Monitor(FS).process(signal, leads_off=True)
    Monitor(FS).process(signal)
    np.testing.assert_array_equal(signal, before)


def test_events_are_frozen():
    with pytest.raises(FrozenInstanceError):
        run(Simulator(duration_s=3).read()).beats[0].sample = 0


@pytest.mark.parametrize(
    ("use", "cause"),
    [
        (lambda: Monitor(20), "20 Hz"),
        (lambda: Monitor(float("nan")), "sample rate"),
        (lambda: Monitor(FS, detector="best"), "pan-tompkins"),
        (lambda: Monitor(FS).process(np.zeros((2, 3600))), r"\(2, 3600\)"),
        (lambda: Monitor(FS).process(["a"]), "numbers"),
        (lambda: Monitor(FS, fetal=True).process(np.zeros(9)), "2 abdominal leads"),
    ],
)
def test_mistakes_are_named(use, cause):
    with pytest.raises(InputError, match=cause):
        use()


def test_the_number_of_leads_cannot_change_and_a_flush_is_final():
    monitor = Monitor(FS)
    monitor.process(np.zeros((5, 2)))
    with pytest.raises(InputError, match="began with 2"):
        monitor.process(np.zeros(5))
    monitor.flush()
    with pytest.raises(InputError, match="flushed"):
        monitor.process(np.zeros((5, 2)))
