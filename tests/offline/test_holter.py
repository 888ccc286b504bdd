from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
import wfdb

from ecgstream import Advisory, Alarm, Beat, Condition, Rate
from ecgstream.block import Block, StreamInfo
from ecgstream.events import AlarmState, BeatKind, BeatLabel, Priority
from ecgstream.offline.report.holter import HolterSummary
from ecgstream.store.recorder import Recorder

FS = 100


def beats(kinds, start_s=0.0, rr_s=1.0):
    times = start_s + rr_s * np.arange(1, len(kinds) + 1)
    return [
        Beat(t, round(t * FS), 1000 * rr_s, BeatLabel.NORMAL, 0, kind=BeatKind(kind))
        for t, kind in zip(times.tolist(), kinds, strict=True)
    ]


def change(t, condition, state="raised", priority=Priority.HIGH):
    kind = Advisory if priority is Priority.LOW else Alarm
    return kind(
        t, condition, Condition.named(condition), AlarmState(state), priority, None, None, ""
    )


def summary(*events):
    holter = HolterSummary()
    for event in events:
        holter.add(event)
    holter.finish()
    return holter


def test_counts_and_runs_by_hour():
    holter = summary(*beats("NVVNVFVVNSSSNP"), *beats("NVVV", 3600, 0.5))
    first, second = holter.hours.values()
    assert (first.couplets, first.runs["V"], first.runs["S"], second.runs["V"]) == (1, 1, 1, 1)
    assert holter.whole.kinds == {"N": 5, "V": 8, "F": 1, "S": 3, "P": 1}
    assert (holter.longest_runs["V"].beats, holter.longest_runs["V"].t) == (4, 5)
    assert (first.mean_bpm, second.mean_bpm) == (60, 120)


def test_the_af_burden_is_of_the_time_with_a_rate():
    afib = change(2, "afib", priority=Priority.LOW)
    rates = [Rate(t, bpm, 1.0) for t, bpm in enumerate([60, 60, 60, 90, None], 1)]
    assert summary(*rates[:3], afib, *rates[3:]).whole.afib_percent == 25


def test_the_longest_pause_counts_a_standstill_to_the_end_and_not_noise():
    noise = change(3, "poor_signal", priority=Priority.TECHNICAL)
    ended = replace(noise, state=AlarmState.CLEARED)
    events = [*beats("N", 0, 2.5), noise, *beats("N", 2.5, 9), ended]
    assert summary(*events).whole.longest_pause_s == 2.5
    whole = summary(*events, change(16, "asystole"), Rate(30, None, 1.0)).whole
    assert (whole.longest_pause_t, whole.longest_pause_s) == (11.5, 18.5)


@pytest.mark.parametrize("record_s", [3600, 5])
def test_a_recording_has_standard_beat_and_rhythm_annotations(tmp_path, record_s):
    recorder = Recorder(tmp_path, "a", StreamInfo(FS, ("II",)), datetime.now(UTC), record_s)
    recorder.write(Block(0, np.zeros((10 * FS, 1))))
    afib = change(2.3, "afib", priority=Priority.LOW)
    recorder.add_events([*beats("NS"), afib, *beats("PFQV", 2), change(8, "vfib")])
    recorder.add_events([change(9, "vfib", "cleared")])
    recorder.finish()
    found = []
    for header in sorted(tmp_path.glob("*.hea")):
        marks = wfdb.rdann(str(header.with_suffix("")), "ecg")
        assert list(marks.sample) == sorted(marks.sample)
        found += [note or symbol for symbol, note in zip(marks.symbol, marks.aux_note, strict=True)]
        assert set(wfdb.rdann(str(header.with_suffix("")), "qrs").symbol) == {"N"}
    new_hour = ["(AFIB"] if record_s == 5 else []
    assert [each for each in found if each != "(AFIB"] == ["(N", *"NS/FQV", "(VF", "[", "]"]
    assert found.count("(AFIB") == 2 + len(new_hour)
