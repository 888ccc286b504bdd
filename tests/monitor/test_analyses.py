import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given

from ecgstream import Alarm, Beat, InputError, Limits, Monitor, Rate, analyses
from ecgstream.alarms.rules import Rule
from ecgstream.analyses.base import Analysis, Numeric
from ecgstream.events import Advisory, Measurement, Numerics
from ecgstream.monitor import new_alarm_manager
from ecgstream.sources.simulator import Episode, Simulator
from tests.helpers import block_sizes, cut
from tests.signals import FS, Run, run

SIGNAL = Simulator(duration_s=21.5, leads=2, episodes=[Episode("standstill", 14, 9)]).read()


class Toy(Analysis):
    conditions = (Rule("many_beats", title="Many beats", limit="many_beats", unit="beats"),)
    numerics = (Numeric("beats", "Beats", "beats"), Numeric("top_mv", "Top", "mV", per_lead=True))
    limits = {"many_beats": 3}  # noqa: RUF012

    def __init__(self, context):
        super().__init__(context)
        self.beats, self.top_mv = 0, np.zeros(len(context.info.leads))

    def on_samples(self, block):
        self.top_mv = np.maximum(self.top_mv, block.samples.max(axis=0))

    def on_beat(self, qrs):
        self.beats += 1

    def findings(self, t):
        return {"many_beats": self.beats} if self.beats > self.context.limits["many_beats"] else {}

    def values(self):
        return {"beats": self.beats, "top_mv": self.top_mv}


@pytest.fixture
def add(monkeypatch):
    without_numerics = [each for each in analyses.ANALYSES if not each.numerics]
    monkeypatch.setattr(analyses, "ANALYSES", without_numerics)
    return analyses.ANALYSES.append


def of_kind(kind, events):
    return [event for event in events if isinstance(event, kind)]


def hook_calls(sizes):
    calls = []

    class Spy(Analysis):
        def note(self, hook, detail=None):
            calls.append((self.context.rhythm.t, hook, detail))

        def on_samples(self, block):
            self.note("samples", (block.start, block.stop, block.samples.tobytes()))

        def on_beat(self, qrs):
            self.note("beat", qrs.beat)

        def on_second(self, t):
            self.note("second", self.context.rhythm.rate)

        def findings(self, t):
            self.note("findings", t)

        def on_end(self):
            self.note("end")

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(analyses, "ANALYSES", [*analyses.ANALYSES, Spy])
        monitor, events = Monitor(FS, all_events=True), []
        for block in cut(SIGNAL.copy(), sizes):
            events += monitor.process(block)
            block.fill(99)  # a caller may use its buffer again
        return calls, Run(events + monitor.flush())


def test_hooks_come_in_time_order_with_the_samples_up_to_their_moment():
    calls, result = hook_calls([len(SIGNAL)])
    order = ["samples", "beat", "second", "findings"]
    moments = [(t, order.index(hook)) for t, hook, _ in calls[:-2]]
    assert moments == sorted(moments)
    assert [hook for _, hook, _ in calls[-2:]] == ["samples", "end"]
    details = {name: [detail for _, hook, detail in calls if hook == name] for name in order}
    assert b"".join(block[2] for block in details["samples"]) == SIGNAL.tobytes()
    assert (details["beat"], details["second"]) == (result.beats, result.rates)
    assert details["findings"] == pytest.approx(0.2 * np.arange(1, 108))
    seen = 0
    for t, hook, detail in calls:
        if hook == "samples":
            seen = detail[1]
        elif hook in ("beat", "second"):
            assert seen == pytest.approx(t * FS + 0.5, abs=0.51)


@given(sizes=block_sizes)
def test_the_calls_do_not_depend_on_how_the_signal_is_cut(sizes):
    assert hook_calls(sizes)[0] == hook_calls([len(SIGNAL)])[0]


def test_advisories_and_numerics_come_only_when_asked_for(add):
    plain = run(SIGNAL, all_events=True).events
    assert not of_kind(Numerics, plain)
    add(Toy)
    assert run(SIGNAL).events == plain
    result = run(SIGNAL, all_events=True, lead_names=("I", "II"))
    assert of_kind(Beat | Rate | Alarm, result.events) == plain
    (advisory,) = of_kind(Advisory, result.events)
    assert (advisory.condition, advisory.value, advisory.limit) == ("many_beats", 4, 3)
    numerics = of_kind(Numerics, result.events)
    assert [each.t for each in numerics] == [5, 10, 15, 20, 21.5]
    assert numerics[-1].values == (
        Measurement("beats", len(result.beats), "beats"),
        Measurement("top_mv", SIGNAL[:, 0].max(), "mV", "I"),
        Measurement("top_mv", SIGNAL[:, 1].max(), "mV", "II"),
    )


def test_an_analysis_without_alarms_is_not_run_unasked(add):
    started = []
    add(type("Idle", (Toy,), {"__init__": lambda self, context: started.append(self)}))
    run(SIGNAL)
    assert not started


def breaking(hook, fault):
    def broken(self, *arguments):
        if hook == "__init__" or self.context.rhythm.t > 7:
            return fault()
        return getattr(Toy, hook)(self, *arguments)

    return type("Broken", (Toy,), {hook: broken})


@pytest.mark.parametrize(
    "broken",
    [
        *(
            breaking(hook, lambda: 1 / 0)
            for hook in ("__init__", "on_samples", "on_beat", "on_second", "findings", "values")
        ),
        breaking("findings", lambda: {"undeclared": 1}),
        breaking("findings", lambda: {"many_beats": "many"}),
        breaking("values", lambda: {"top_mv": [1, 2, 3]}),
    ],
)
def test_an_analysis_without_alarms_fails_alone(add, caplog, broken):
    expected = run(SIGNAL)
    add(broken)
    monitor = Monitor(FS, all_events=True)
    events = monitor.process(SIGNAL) + monitor.flush()
    assert of_kind(Beat | Rate | Alarm, events) == expected.events
    assert "asystole" in expected.conditions
    assert not monitor.alarm_board.advisories
    assert [each.value for each in of_kind(Numerics, events)[-1].values] == [None] * 3
    (problem,) = monitor.problems
    assert "Broken" in problem
    assert problem in caplog.text


def test_a_failure_on_the_alarm_path_is_not_hidden(monkeypatch):
    monkeypatch.setattr(analyses.Arrest, "findings", lambda self, t: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        run(SIGNAL)


def test_a_failed_numeric_stops_no_alarm(monkeypatch):
    expected = run(SIGNAL).events
    monkeypatch.setattr(analyses.Arrest, "numerics", Toy.numerics)
    monkeypatch.setattr(analyses.Arrest, "values", lambda self: 1 / 0)
    monitor = Monitor(FS, all_events=True)
    assert of_kind(Beat | Rate | Alarm, monitor.process(SIGNAL) + monitor.flush()) == expected
    (problem,) = monitor.problems
    assert "Arrest failed to measure" in problem


def test_a_value_that_is_no_number_is_unknown(add):
    add(breaking("values", lambda: {"beats": np.nan, "top_mv": [np.inf, 1]}))
    last = run(SIGNAL, all_events=True).events[-1]
    assert [each.value for each in last.values] == [None, None, 1]


def test_changed_limits_hold_at_once_in_a_manager_that_was_given():
    signal, alarms = Simulator(duration_s=30.1, bpm=75).read(), new_alarm_manager(Limits())
    monitor = Monitor(FS, alarms=alarms)
    assert not Run(monitor.process(signal[: 20 * FS])).alarms
    alarms.configure(Limits(hr_high=60).by_name())
    (alarm,) = Run(monitor.process(signal[20 * FS :])).alarms
    assert (alarm.condition, alarm.limit, alarm.t) == ("hr_high", 60, 23)
    assert monitor.limits.hr_high == 60
    assert (alarms.t, alarms.active.alarms[0].id) == (monitor.t, alarm.id)


def test_an_ecg_that_returns_ends_a_standby():
    signal, alarms = Simulator(duration_s=40).read(), new_alarm_manager(Limits())
    signal[: 20 * FS] = np.nan
    alarms.start_standby(600)
    monitor = Monitor(FS, alarms=alarms)
    assert not Run(monitor.process(signal[: 25 * FS])).alarms
    assert alarms.standby_s
    monitor.process(signal[25 * FS :])
    assert alarms.standby_s is None


def test_lead_names_must_fit_the_signal():
    with pytest.raises(InputError, match="lead_names has 1"):
        run(SIGNAL, lead_names=("II",))


def test_the_declarations_load_without_the_numerical_libraries():
    code = "import sys, ecgstream.analyses; sys.exit(bool({'scipy', 'numba'} & set(sys.modules)))"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
