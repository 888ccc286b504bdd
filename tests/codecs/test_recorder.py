import errno
import os
import threading
from dataclasses import replace
from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
import wfdb

from ecgstream.block import Block
from ecgstream.clients.recorder import WardRecorder
from ecgstream.codecs.frames import FrameEncoder
from ecgstream.events import (
    ActiveAlarm,
    Alarm,
    AlarmState,
    Beat,
    BeatLabel,
    Condition,
    Heart,
    Priority,
)
from ecgstream.messages import Active, Envelope, Status
from ecgstream.mqtt.mirror import AlarmMirror
from ecgstream.mqtt.subscriber import FramePayload
from ecgstream.sources.recordings import open_recording
from ecgstream.sources.simulator import Simulator
from ecgstream.store import bed_recorder, files, wfdb_writer
from ecgstream.store.bed_recorder import BedRecorder
from ecgstream.store.recorder import Recorder
from tests.brokers import wait_until

FS = 100
STARTED = datetime(2030, 1, 2, 23, 59, 55, tzinfo=UTC)
PATIENT = Simulator(fs=FS, leads=2, duration_s=30)
INFO, SAMPLES = PATIENT.info, PATIENT.read()


def block(start, stop):
    return Block(start, SAMPLES[start:stop])


def beat(sample, heart=Heart.PATIENT):
    return Beat(sample / FS, sample, None, BeatLabel.NORMAL, 100, heart)


def alarm(t, condition=Condition.HR_LOW):
    return Alarm(t, "1", condition, AlarmState.RAISED, Priority.MEDIUM, 40, 50, "Slow")


def records(folder):
    return sorted(str(path.with_suffix("")) for path in folder.glob("*.hea"))


def marks(record, extension):
    return list(wfdb.rdann(record, extension).sample)


def assert_holds(record, expected, tolerance=1e-12):
    np.testing.assert_allclose(wfdb.rdrecord(record).p_signal, expected, atol=tolerance, rtol=0)


def with_gap(start, stop, end):
    samples = SAMPLES[:end].copy()
    samples[start:stop] = np.nan
    return samples


class Disk:
    """Lets files grow by ``free`` bytes in all, and then fails part-way as a full disk does."""

    def __init__(self):
        self.free = 10**9
        self.is_answering = threading.Event()
        self.is_answering.set()

    def write_at(self, path, offset, data):
        self.is_answering.wait()
        size = path.stat().st_size
        files.write_at(path, offset, data[: size + self.free - offset])
        self.free -= path.stat().st_size - size
        if offset + len(data) > path.stat().st_size:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


@pytest.fixture
def disk(monkeypatch):
    disk = Disk()
    monkeypatch.setattr(wfdb_writer, "write_at", disk.write_at)
    return disk


def test_records_roll_over_and_events_find_their_own(tmp_path):
    recorder = Recorder(tmp_path, "bed 1", INFO, STARTED, record_s=10)
    recorder.add_events([beat(50), beat(1200), alarm(0)])
    for start in range(0, 2500, 70):
        recorder.write(block(start, min(start + 70, 2500)))
        recorder.write_events()
    recorder.add_events([beat(999), beat(2001, Heart.FETAL), alarm(25)])
    recorder.finish()
    first, second, third = paths = records(tmp_path)
    assert second.endswith("bed_1_20300103T000005Z")
    for index, path in enumerate(paths):
        assert_holds(path, SAMPLES[:2500][1000 * index : 1000 * (index + 1)])
        start = wfdb.rdheader(path).base_datetime.replace(tzinfo=UTC)
        assert start == STARTED + timedelta(seconds=10 * index)
    assert [marks(path, "qrs") for path in paths] == [[50, 999], [200], []]
    assert (marks(first, "alarms"), marks(third, "alarms"), marks(third, "fqrs")) == (
        [1],
        [499],
        [1],
    )
    assert wfdb.rdann(third, "alarms").aux_note == ["hr_low raised medium: Slow"]
    np.testing.assert_allclose(open_recording(first).read(), SAMPLES[:1000], atol=1e-12)


def test_nothing_is_ever_overwritten(tmp_path):
    (tmp_path / "bed_20300102T235955Z.qrs").write_text("precious")
    (tmp_path / "bed_20300102T235955Z_2.dat").write_text("precious")
    for stop in (100, 200):
        Recorder(tmp_path, "bed", INFO, STARTED).write(block(0, stop))
    assert [wfdb.rdheader(path).sig_len for path in records(tmp_path)] == [100, 200]
    assert [path.read_bytes() for path in tmp_path.iterdir()].count(b"precious") == 2


def test_a_hole_is_a_gap_a_repeat_is_left_out_and_a_leap_starts_a_record(tmp_path):
    recorder = Recorder(tmp_path, "bed", INFO, STARTED, record_s=10)
    for each in (block(0, 100), block(300, 400), block(50, 90), block(350, 500), block(2000, 2100)):
        recorder.write(each)
    first, second = records(tmp_path)
    assert_holds(first, with_gap(100, 300, 500))
    assert_holds(second, SAMPLES[2000:2100])


def test_events_without_samples_are_kept(tmp_path):
    recorder = Recorder(tmp_path, "bed", INFO, STARTED)
    recorder.add_events([beat(700), alarm(9)])
    recorder.finish()
    (record,) = records(tmp_path)
    assert (marks(record, "qrs"), marks(record, "alarms")) == ([0], [199])


def test_recording_goes_on_when_its_files_are_moved_away(tmp_path):
    recorder = Recorder(tmp_path / "now", "bed", INFO, STARTED)
    recorder.write(block(0, 100))
    (tmp_path / "now").rename(tmp_path / "then")
    recorder.write(block(100, 200))
    assert_holds(*records(tmp_path / "now"), SAMPLES[100:200])


@pytest.mark.parametrize("free", range(0, 1200, 37))
def test_a_disk_that_fills_at_any_point_leaves_valid_files_and_loses_no_event(free, disk, tmp_path):
    recorder = Recorder(tmp_path, "bed", INFO, STARTED)
    disk.free = free
    recorder.add_events([alarm(0.5)] * 5)

    def write_too_much():
        recorder.write(block(0, 100))
        recorder.write_events()
        recorder.write(block(100, 200))

    with pytest.raises(OSError, match="No space"):
        write_too_much()
    for path in tmp_path.glob("*.alarms"):
        assert len(marks(str(path.with_suffix("")), "alarms")) <= 5
    disk.free = 10**9
    recorder.write(block(200, 300))
    recorder.finish()
    (record,) = records(tmp_path)
    np.testing.assert_allclose(wfdb.rdrecord(record).p_signal[-100:], SAMPLES[200:300], atol=1e-12)
    assert len(marks(record, "alarms")) == 5


def test_a_full_disk_is_reported_and_recording_resumes(disk, tmp_path, caplog):
    recorder = BedRecorder(tmp_path, "bed", INFO, STARTED)
    recorder.put(block(0, 100))
    wait_until(lambda: sum(path.stat().st_size for path in tmp_path.glob("*.dat")))
    disk.free = 5
    recorder.put(block(100, 200))
    recorder.put_events([beat(150)])
    assert "No space left" in wait_until(lambda: recorder.problem)
    disk.free = 10**9
    recorder.put(block(200, 300))
    recorder.close()
    assert recorder.problem is None
    assert "bed: not recording" in caplog.text
    assert_holds(*records(tmp_path), with_gap(100, 200, 300))
    assert marks(*records(tmp_path), "qrs") == [150]


def test_a_stalled_disk_holds_nobody_up_and_sheds_the_oldest(disk, tmp_path, monkeypatch):
    monkeypatch.setattr(bed_recorder, "_MAX_QUEUED_VALUES", 400)
    disk.is_answering.clear()
    recorder = BedRecorder(tmp_path, "bed", INFO, STARTED)
    recorder.put(block(0, 100))
    wait_until(lambda: records(tmp_path))
    for start in range(100, 1000, 100):
        recorder.put(block(start, start + 100))
    assert "lacks 700 samples" in recorder.problem
    disk.is_answering.set()
    recorder.close()
    assert_holds(*records(tmp_path), with_gap(100, 800, 1000))


def test_a_sample_too_large_for_a_record_is_a_reported_gap(tmp_path):
    samples = SAMPLES[:100].copy()
    samples[50] = 1e30
    recorder = BedRecorder(tmp_path, "bed", INFO, STARTED)
    recorder.put(Block(0, samples))
    recorder.close()
    assert "2 samples that were too large" in recorder.problem
    assert_holds(*records(tmp_path), with_gap(50, 51, 100))


class Monitor:
    """What a subscriber hears of one stream."""

    def __init__(self, stream="0000000a", started=STARTED):
        self.say = Envelope("bed", stream, started).wrap
        self.status = self.say(Status(t=3, state="online", fs=FS, leads=INFO.leads))

    def frame(self, start, stop, leads=2, heart=Heart.PATIENT):
        info = replace(INFO, leads=INFO.leads[:leads], resolution_mv=None)
        encoder = FrameEncoder(info, stream=self.status.stream, heart=heart)
        return FramePayload("bed", encoder.encode(Block(start, SAMPLES[start:stop, :leads])))


async def record_ward(folder, *items):
    ward = WardRecorder(folder)
    for item in items:
        ward.take(item)
    await ward.close()
    return records(folder)


async def test_a_late_subscriber_records_from_where_it_joins(tmp_path, caplog):
    monitor = Monitor()
    in_force = ActiveAlarm(1, "1", Condition.ASYSTOLE, Priority.HIGH, None, None, "Asystole")
    fetal, patient = await record_ward(
        tmp_path,
        *AlarmMirror().receive(
            replace(monitor.say(Active(t=1, alarms=(in_force,))), retained=True), 0
        ),
        monitor.frame(300, 325),
        monitor.status,
        FramePayload("bed", b"not a frame at all"),
        monitor.frame(325, 350, leads=1),
        monitor.frame(350, 375),
        monitor.frame(310, 320, leads=1, heart=Heart.FETAL),
        monitor.say(beat(330)),
        Envelope("bed").wrap(alarm(3.7, Condition.MONITOR_OFFLINE)),
    )
    assert_holds(patient, with_gap(325, 350, 375)[300:], tolerance=0.05)
    assert_holds(fetal, SAMPLES[310:320, :1], tolerance=0.05)
    assert patient.endswith("bed_20300102T235958Z")
    assert marks(patient, "qrs") == [30]
    notes = wfdb.rdann(patient, "alarms").aux_note
    assert [note.split()[0] for note in notes] == ["asystole", "monitor_offline"]
    assert caplog.text.count("frame refused") == 2


async def test_a_restart_begins_a_new_record_and_an_old_backlog_is_kept_apart(tmp_path):
    unheard = Monitor("0000000f", STARTED - timedelta(hours=1))
    old, new = Monitor(), Monitor("0000000b", STARTED + timedelta(hours=1))
    paths = await record_ward(
        tmp_path,
        *(old.status, old.frame(0, 25), new.status, new.frame(0, 25)),
        *(old.say(beat(7)), new.say(beat(9)), unheard.say(beat(5)), new.status),
    )
    assert [marks(path, "qrs") for path in paths] == [[0], [7], [9]]
