import json
from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from ecgstream.errors import InputError
from ecgstream.events import (
    ActiveAlarm,
    Alarm,
    AlarmState,
    Beat,
    BeatKind,
    BeatLabel,
    Condition,
    LeadState,
    Priority,
    Rate,
)
from ecgstream.limits import Limits
from ecgstream.messages import (
    Active,
    Envelope,
    Status,
    bed_name_from,
    check_bed_name,
    parse_command,
    parse_message,
)
from ecgstream.mqtt.topics import Channel, split_topic, topic

STARTED = datetime(2030, 1, 2, 3, 4, 5, tzinfo=UTC)
BEAT = Beat(1.5, 540, None, BeatLabel.VENTRICULAR, 200.0)
SLOW = (Condition.HR_LOW, Priority.MEDIUM, 44.0, 50.0, "Zu langsam: 44 ♥")
BODIES = [
    BEAT,
    Rate(2.0, None, 0.25, (LeadState.FLAT,)),
    Alarm(3.0, "hr_low-1", SLOW[0], AlarmState.RAISED, *SLOW[1:]),
    Status(t=4.0, state="online", fs=360.0, leads=("II",), sent=STARTED, notes=("a\nb",)),
    Active(t=5.0, alarms=(ActiveAlarm(3.0, "hr_low-1", *SLOW),), alarm_seq={"hr_low-1": 1}),
]


def wrap(body):
    return Envelope("bed-1", "0123abcd", STARTED).wrap(body)


@pytest.mark.parametrize("body", BODIES, ids=lambda body: type(body).__name__)
def test_a_message_is_one_line_that_reads_back_the_same(body):
    payload = wrap(body).to_json()
    assert b"\n" not in payload
    assert parse_message(payload) == wrap(body)


def test_a_beat_has_the_published_fields():
    assert json.loads(wrap(BEAT).to_json()) == {
        "type": "beat",
        "bed": "bed-1",
        "stream": "0123abcd",
        "seq": 1,
        "t": 1.5,
        "time": "2030-01-02T03:04:06.500Z",
        "heart": "patient",
        "sample": 540,
        "rr_ms": None,
        "label": "V",
        "delay_ms": 200.0,
        "kind": "V",
    }


@pytest.mark.parametrize("label", ["N", "V"])
def test_a_beat_without_a_kind_is_of_its_label(label):
    fields = json.loads(wrap(BEAT).to_json()) | {"label": label}
    del fields["kind"]
    assert parse_message(json.dumps(fields)).body.kind is BeatKind(label)


def test_seq_counts_each_type_apart():
    envelope = Envelope("bed-1")
    assert [envelope.wrap(body).seq for body in [BEAT, BODIES[1], BEAT, BEAT]] == [1, 1, 2, 3]


def test_values_of_a_later_release_are_kept_and_hide_no_other_alarm():
    active = json.loads(wrap(BODIES[4]).to_json())
    (known,) = active["alarms"]
    later = known | {"id": "x-1", "condition": "torsades", "priority": "crisis"}
    active["alarms"] = [later, {"id": "unreadable"}, known | {"t": 1e300}, known]
    unknown, kept = parse_message(json.dumps(active)).body.alarms
    assert (unknown.condition, unknown.priority, unknown.priority.rank) == ("torsades", "crisis", 0)
    assert kept == BODIES[4].alarms[0]
    for body, change in [
        (BEAT, {"label": "S", "heart": "twin"}),
        (BODIES[1], {"leads": ["motion"]}),
        (BODIES[2], {"condition": "torsades", "priority": "crisis", "state": "escalated"}),
        (BODIES[3], {"state": "paused", "limits": Limits().by_name() | {"st_high": 0.2}}),
    ]:
        fields = json.loads(wrap(body).to_json()) | change
        assert json.loads(parse_message(json.dumps(fields)).to_json()) == fields


@pytest.mark.parametrize(
    ("body", "change"),
    [
        (1, {"quality": 1e308}),
        (1, {"bpm": 1e308}),
        (0, {"sample": 10**30}),
        (3, {"speed": -1}),
        (3, {"standby_s": 1e308}),
        (3, {"counters": {"lag_ms": 1e308}}),
        (4, {"audio_paused_until_t": 1e308}),
    ],
)
def test_an_absurd_number_is_refused(body, change):
    with pytest.raises(InputError, match=next(iter(change))):
        parse_message(json.dumps(json.loads(wrap(BODIES[body]).to_json()) | change))


def test_anchoring_moves_time_and_leaves_the_sample_clock():
    envelope = Envelope("bed-1", started=STARTED)
    envelope.anchor(1.0, STARTED + timedelta(hours=1))
    message = envelope.wrap(BEAT)
    assert (message.body.t, message.time) == (1.5, STARTED + timedelta(hours=1, seconds=0.5))


def test_fields_of_a_later_release_are_ignored():
    fields = json.loads(wrap(BEAT).to_json()) | {"width_ms": 90}
    assert parse_message(json.dumps(fields)).body == BEAT


@pytest.mark.parametrize(
    "payload", [b"", b"null", b"[]", b"{}", b"\xff\xfe", b"[" * 60_000, b" " * 70_000]
)
def test_what_is_no_message_is_refused(payload):
    for parse in (parse_message, parse_command):
        with pytest.raises(InputError):
            parse(payload)


@pytest.mark.parametrize(
    "change",
    [{"t": "NaN"}, {"t": 1e300}, {"rr_ms": "inf"}, {"seq": -1}, {"bed": "../x"}, {"time": "noon"}],
)
def test_an_impossible_value_is_refused(change):
    with pytest.raises(InputError):
        parse_message(json.dumps(json.loads(wrap(BEAT).to_json()) | change))


@pytest.mark.parametrize(
    "name", ["", "a/b", "..", "../x", "a\\b", "+", "#", "$SYS", "C:x", "a\n", "\x1b[2J", "x" * 65]
)
def test_a_bed_name_cannot_leave_its_topic_or_folder(name):
    with pytest.raises(InputError, match="bed name"):
        check_bed_name(name)


@given(st.text())
def test_any_text_gives_a_name_that_survives_its_topic(text):
    name = check_bed_name(bed_name_from(text))
    assert split_topic(topic(name, Channel.BEATS)) == (name, Channel.BEATS)
