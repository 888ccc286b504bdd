import numpy as np
import pytest
from hypothesis import given, settings

from ecgstream import Monitor
from ecgstream.analyses.fetal.maternal import MaternalLeads
from ecgstream.events import Alarm, AlarmState, Beat, Condition, Heart, Rate
from ecgstream.scoring import score_beats
from ecgstream.sources.simulator import Episode
from ecgstream.sources.simulator.pregnancy import Pregnancy
from tests.helpers import block_sizes, cut

FS = 500


def watch(samples):
    """The mother's beats and alarms, without the cost of following the baby."""
    monitor = Monitor(FS)
    events = monitor.process(MaternalLeads(FS, samples.shape[1]).process(samples)) + monitor.flush()
    return [event.t for event in events if isinstance(event, Beat)], raised(events)


def raised(events):
    return {
        event.condition: event.t
        for event in reversed(events)
        if isinstance(event, Alarm) and event.state is AlarmState.RAISED
    }


def f1(pregnancy, beats_s):
    return score_beats([beat.t for beat in pregnancy.mother.true_beats()], beats_s, 0.05).f1


@pytest.mark.parametrize("gain", [0.2, 1, 20])
def test_she_is_found_at_any_size_beside_a_baby_half_as_tall(gain):
    pregnancy = Pregnancy(fetal_mv=0.06, duration_s=20)
    beats_s, alarms = watch(gain * pregnancy.read())
    assert f1(pregnancy, beats_s) > 98
    assert not alarms


@pytest.mark.parametrize("fetal_mv", [0.02, 0.06])
@pytest.mark.parametrize("start_s", [5, 12])
def test_the_baby_never_hides_her_standstill(fetal_mv, start_s):
    episodes = [Episode("standstill", start_s, 100)]
    beats_s, alarms = watch(Pregnancy(fetal_mv=fetal_mv, episodes=episodes, duration_s=50).read())
    assert beats_s[-1] < start_s
    assert alarms[Condition.ASYSTOLE] < start_s + 7


@pytest.mark.parametrize(
    ("episode", "condition"),
    [
        (Episode("rate", 10, 60, 44), Condition.HR_LOW),
        (Episode("rate", 10, 60, 155), Condition.EXTREME_TACHY),
        (Episode("vtach", 10, 60, 170), Condition.VTACH),
        (Episode("vfib", 10, 60), Condition.VFIB),
        (Episode("gap", 10, 60), Condition.SIGNAL_LOST),
    ],
)
def test_she_keeps_her_alarms(episode, condition):
    _, alarms = watch(Pregnancy(episodes=[episode], duration_s=30).read())
    assert 10 < alarms[condition] < 24


def test_her_ectopic_beats_are_not_mixed_away():
    pregnancy = Pregnancy(episodes=[Episode("bigeminy", 8, 60)], duration_s=40)
    beats_s, alarms = watch(pregnancy.read())
    assert f1(pregnancy, beats_s) > 97
    assert not alarms


@pytest.mark.parametrize("lead", [0, 1])
@pytest.mark.parametrize("value", [np.nan, 0.0, 3.0, "noise"])
def test_the_other_leads_take_over_from_a_failed_one(lead, value):
    pregnancy = Pregnancy(duration_s=30)
    samples = pregnancy.read()
    failed = samples[11 * FS :, lead]
    failed[:] = np.random.default_rng(0).normal(0, 2, len(failed)) if value == "noise" else value
    beats_s, alarms = watch(samples)
    assert f1(pregnancy, beats_s) > 95
    assert not alarms


@pytest.mark.parametrize("first", ["gap", "noise"])
def test_electrodes_that_are_put_on_late_are_learnt(first):
    pregnancy = Pregnancy(duration_s=45)
    samples = pregnancy.read()
    noise = np.random.default_rng(0).normal(0, 2, (15 * FS, 4))
    samples[: 15 * FS] = np.nan if first == "gap" else noise
    beats_s, _ = watch(samples)
    assert sum(t > 30 for t in beats_s) == pytest.approx(15 * 78 / 60, abs=1.5)


def test_the_gain_follows_a_drop_in_her_size():
    samples = Pregnancy(duration_s=50).read()
    samples[15 * FS :] /= 5
    assert np.max(MaternalLeads(FS, 4).process(samples)[-5 * FS :]) == pytest.approx(1, abs=0.4)


@settings(max_examples=5)
@given(block_sizes)
def test_the_mix_does_not_depend_on_the_blocks(sizes):
    samples = Pregnancy(duration_s=7).read()
    samples[1700:2500, 1] = np.nan
    stage = MaternalLeads(FS, 4)
    pieces = np.concatenate([stage.process(piece) for piece in cut(samples, sizes)])
    assert pieces.shape == (len(samples), 1)
    np.testing.assert_array_equal(pieces, MaternalLeads(FS, 4).process(samples))


def test_a_deceleration_alarms_for_the_baby_and_not_the_mother():
    events = Monitor(FS, fetal=True).process(Pregnancy(duration_s=40).read())
    assert list(raised(events)) == [Condition.FETAL_HR_LOW]
    last = {event.heart: event.bpm for event in events if isinstance(event, Rate)}
    assert last == pytest.approx({Heart.PATIENT: 78, Heart.FETAL: 85}, abs=3)


def test_without_a_baby_the_fetal_signal_is_lost():
    events = Monitor(FS, fetal=True).process(Pregnancy(fetal_mv=0, duration_s=25).read())
    assert list(raised(events)) == [Condition.FETAL_SIGNAL_LOST]
