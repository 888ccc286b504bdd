import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from ecgstream import Advisory, InputError, Limits, Monitor, Numerics
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator import Episode, Simulator
from replay import waves as benchmark
from replay.datasets import record_paths
from tests.helpers import block_sizes, cut

FS = 360


def ecg(seconds=30, bpm=60, pr_s=0.16, qt_s=0.4, st_mv=0.0, p_mv=0.12, t_mv=0.3, fs=FS):
    """Beats with corners where their waves begin and end, and a QRS of 90 ms."""
    t = (np.arange(round(seconds * fs)) / fs - 0.15) % (60 / bpm) - min(0.3, 24 / bpm)

    def bump(start_s, stop_s):
        return np.sin(np.pi * np.clip((t - start_s) / (stop_s - start_s), 0, 1)) ** 1.5

    qrs = np.interp(t, [0, 0.015, 0.04, 0.068, 0.09], [0, -0.1, 1.2, -0.25, 0])
    shift = np.interp(t, [0.068, 0.09, qt_s - 0.12, qt_s], [0, st_mv, st_mv, 0])
    waves = p_mv * bump(-pr_s, 0.1 - pr_s) + qrs + shift + t_mv * bump(qt_s - 0.19, qt_s)
    return waves + np.random.default_rng(0).normal(0, 0.005, len(t))


def events_of(signal, fs=FS, **options):
    monitor = Monitor(fs, all_events=True, **options)
    return monitor.process(signal) + monitor.flush()


def last_values(signal, fs=FS, **options):
    """Each numeric's value at the end, or the reason that it has none."""
    last = [each for each in events_of(signal, fs, **options) if isinstance(each, Numerics)][-1]
    return {each.name: each.reason if each.value is None else each.value for each in last.values}


@pytest.mark.parametrize(
    ("pr_s", "qt_s", "fs", "gain"),
    [(0.16, 0.4, 360, 1), (0.26, 0.5, 128, -1), (0.13, 0.35, 2000, 3)],
)
def test_a_ten_second_recording_gets_its_intervals(pr_s, qt_s, fs, gain):
    values = last_values(gain * ecg(10, pr_s=pr_s, qt_s=qt_s, fs=fs), fs)
    assert values["pr_ms"] == pytest.approx(1000 * pr_s, abs=12)
    assert values["qrs_ms"] == pytest.approx(90, abs=12)
    assert values["qt_ms"] == pytest.approx(1000 * qt_s, abs=15)


@pytest.mark.parametrize(("qtc", "exponent"), [({}, 1 / 3), ({"qtc": "bazett"}, 1 / 2)])
def test_qt_is_corrected_by_the_chosen_formula(qtc, exponent):
    values = last_values(ecg(bpm=90, qt_s=0.35), **qtc)
    assert values["qtc_ms"] == pytest.approx(values["qt_ms"] * 1.5**exponent, abs=1.5)
    with pytest.raises(InputError, match="bazett"):
        Monitor(FS, qtc="hodges")


@pytest.mark.parametrize("st_mv", [-0.8, -0.05, 0, 0.1, 0.5])
def test_the_st_level_holds_under_wander_hum_and_an_offset(st_mv):
    t = np.arange(30 * FS) / FS
    added = 300 + 0.5 * np.sin(2 * np.pi * 0.3 * t) + 0.1 * np.sin(2 * np.pi * 50.1 * t)
    measured = last_values(ecg(bpm=70, st_mv=st_mv) + added)["st_mv"]
    assert measured == pytest.approx(st_mv, abs=0.02, rel=0.1)


def test_each_lead_has_its_own_st_level_and_a_lost_one_has_none():
    signal = np.column_stack([ecg(st_mv=0.2), ecg(st_mv=-0.1), np.full(30 * FS, np.nan)])
    last = events_of(signal, lead_names=("I", "II", "III"))[-1]
    levels = {each.lead: each.value or each.reason for each in last.values if each.name == "st_mv"}
    assert levels == pytest.approx({"I": 0.2, "II": -0.1, "III": "no signal"}, abs=0.02)
    assert [(beat.lead, len(beat.marks_ms)) for beat in last.beats] == [("I", 5), ("II", 5)]


def simulated(kind, bpm=None):
    return Simulator(duration_s=50, episodes=[Episode(kind, 25, 25, bpm)]).read()


@pytest.mark.parametrize(
    ("signal", "options", "name", "reason"),
    [
        (lambda: ecg(p_mv=0), {}, "pr_ms", "no P wave"),
        (lambda: ecg(t_mv=0), {}, "qt_ms", "flat T wave"),
        (lambda: ecg(bpm=165, pr_s=0.12, qt_s=0.22), {}, "qtc_ms", "high rate"),
        (lambda: 200 * ecg(), {"calibrated": False}, "st_mv", "not calibrated"),
        (lambda: simulated("afib"), {}, "pr_ms", "no P wave"),
        (lambda: simulated("noise"), {}, "qrs_ms", "noise"),
        (lambda: simulated("gap"), {}, "qrs_ms", "no signal"),
        (lambda: simulated("standstill")[: 32 * FS], {}, "qt_ms", "too few normal beats"),
        (lambda: simulated("vtach", 140), {}, "qrs_ms", "too few normal beats"),
    ],
)
def test_a_value_that_cannot_be_trusted_is_null_with_its_reason(signal, options, name, reason):
    assert last_values(signal(), **options)[name] == reason


def test_ventricular_beats_stay_out_of_the_average():
    plain, mixed = (
        last_values(each) for each in (Simulator(duration_s=50).read(), simulated("trigeminy"))
    )
    assert mixed["qrs_ms"] == pytest.approx(plain["qrs_ms"], abs=5)
    assert mixed["st_mv"] == pytest.approx(plain["st_mv"], abs=0.02)


@pytest.mark.parametrize(
    ("change", "limits", "condition", "delay_s"),
    [
        ({"st_mv": 0.3}, {}, "st_high", 60),
        ({"st_mv": -0.15}, {"st_low": -0.1}, "st_low", 60),
        ({"qt_s": 0.54}, {}, "qtc_high", 300),
    ],
)
def test_an_advisory_waits_for_its_delay_and_ends_with_its_cause(
    change, limits, condition, delay_s
):
    signal = np.concatenate([ecg(), ecg(delay_s + 40, **change), ecg(70)])
    events = events_of(signal, limits=Limits.for_profile(**limits))
    raised, cleared = (each for each in events if isinstance(each, Advisory))
    assert (raised.condition, cleared.state) == (condition, "cleared")
    assert 30 + delay_s < raised.t < 55 + delay_s


@settings(max_examples=5)
@given(sizes=block_sizes.filter(lambda sizes: max(sizes) > 50), share=st.floats(0.3, 1))
def test_the_values_are_causal_and_do_not_depend_on_how_the_signal_is_cut(sizes, share):
    episodes = [Episode("bigeminy", 8, 5), Episode("gap", 21, 0.3)]
    signal = Simulator(duration_s=42, leads=2, episodes=episodes).read()
    monitor, early = Monitor(FS, all_events=True), signal[: round(share * len(signal))]
    events = [event for block in cut(early, sizes) for event in monitor.process(block)]
    assert events == events_of(signal)[: len(events)]
    assert any(isinstance(each, Numerics) and each.beats for each in events)


def test_qtdb_which_it_was_not_trained_on(data):
    results = benchmark.qtdb_results()
    for name, most_ms in (("pr_ms", 13), ("qrs_ms", 12), ("qt_ms", 24)):
        errors, known = benchmark.errors_ms(results, name)
        assert np.abs(errors).mean() < most_ms
        assert len(errors) > 0.8 * known


def test_the_rate_and_the_polarity_hardly_matter(data):
    assert max(benchmark.shifts_ms(record_paths("ludb")[::10]).values()) < 2.5


def test_atrial_fibrillation_has_no_pr_within_ten_seconds(data):
    assert benchmark.share_with_pr("Atrial Fibrillation") < 10


def test_a_paced_rhythm_has_no_st_level(data):
    signal = open_recording(data / "mitdb" / "107").read(0, 60 * FS)
    assert last_values(signal)["st_mv"] == "paced"
