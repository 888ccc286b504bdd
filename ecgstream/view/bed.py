"""What the view knows of one bed. No I/O, and no clock but the ``now`` that it is given."""

import math
from collections import deque
from dataclasses import replace

from ecgstream.codecs.frames import Frame
from ecgstream.events import ActiveAlarm, Alarm, AlarmState, Beat, Condition, Heart, LeadState, Rate
from ecgstream.messages import Active, Body, Message, Status
from ecgstream.mqtt.watch import OFFLINE_AFTER_S
from ecgstream.view.alarm_log import AlarmLog, alarm_key
from ecgstream.view.history import History

NO_STATUS = Status(t=0.0, state="offline", reason="lost")
# Fetal results come from a worker, a few seconds' worth at a time.
_FRESH_S = {Heart.PATIENT: 3.5, Heart.FETAL: 6.0}
_BIT_RATE_FRAMES = 64
_DEAD_LEAD_STATES = {LeadState.FLAT, LeadState.RAILED, LeadState.MISSING}


class Bed:
    """The latest word on each topic, with when it came, so that old words can be withheld."""

    def __init__(self, name: str, stream: str) -> None:
        self.name = name
        self.history = History(stream)
        self.log = AlarmLog()
        self.status = NO_STATUS
        self.heard_at = -math.inf
        """When the monitor itself last spoke, as against the broker's memory of it."""
        self.conflict_at = -math.inf
        self.offline: tuple[str, ActiveAlarm] | None = None
        """The subscriber's own ``monitor_offline``, with its key."""
        self.tile_lead = 0
        self._active: Message[Active] | None = None
        self._unlisted: dict[str, ActiveAlarm] = {}
        self._rates: dict[Heart, tuple[float, Rate]] = {}
        self._frames: deque[tuple[float, int]] = deque(maxlen=_BIT_RATE_FRAMES)
        self._waveform_at = -math.inf

    def receive(self, message: Message[Body], now: float) -> None:
        current = message.stream == self.history.stream
        match message.body:
            case Status() as status:
                self._receive_status(message.with_body(status), now)
            case Active() as active:
                self._active = message.with_body(active)
                self._log_active()
            case Alarm() as alarm:
                self._receive_alarm(message.with_body(alarm))
            case Beat() as beat if current:
                self.history.add_beat(beat)
            case Rate() as rate if current:
                self._receive_rate(rate, now)

    def receive_frame(self, frame: Frame, size: int, now: float) -> None:
        if frame.stream != self.history.stream:
            return
        stop_s = self.history.stop_s
        self.history.add_frame(frame)
        self._frames.append((now, size))
        if self.history.stop_s != stop_s:
            self._waveform_at = now
            self.log.cut_due_strips()

    def acknowledge_offline(self) -> None:
        """No monitor is there to keep this acknowledgement, so the view does."""
        if self.offline:
            key, alarm = self.offline
            self.offline = key, replace(alarm, acknowledged=True, audible=False)
            if key in self.log.entries:
                self.log.entries[key].acknowledged = True

    @property
    def has_ended(self) -> bool:
        """The monitor said goodbye, which is no fault."""
        return self.status.state == "offline" and self.status.reason != "lost"

    @property
    def active(self) -> Active | None:
        """The monitor's list of alarms, unless it is of another stream."""
        current = self._active and self._active.stream == self.history.stream
        return self._active.body if self._active and current else None

    @property
    def alarms(self) -> list[ActiveAlarm]:
        """The monitor's alarms in force, with any that were raised since it last listed them."""
        if self.has_ended:
            return []
        return [*(self.active.alarms if self.active else ()), *self._unlisted.values()]

    def is_live(self, now: float) -> bool:
        online = self.status.state == "online"
        return online and not self.offline and now - self.heard_at < OFFLINE_AFTER_S

    def rate(self, heart: Heart, now: float) -> Rate | None:
        """The latest rate, while it is fresh."""
        at, rate = self._rates.get(heart, (-math.inf, None))
        return rate if self._is_fresh(at, heart, now) else None

    def has_waveform(self, now: float) -> bool:
        return self._is_fresh(self._waveform_at, Heart.PATIENT, now)

    def kbit_per_s(self, now: float) -> float | None:
        """What the latest frames took on the link, without MQTT's own headers."""
        if not self.has_waveform(now) or len(self._frames) < _BIT_RATE_FRAMES // 4:
            return None
        (first_at, first_size), (last_at, _) = self._frames[0], self._frames[-1]
        bits = 8 * (sum(size for _, size in self._frames) - first_size)
        return round(bits / (last_at - first_at) / 1000, 1) if last_at > first_at else None

    def _is_fresh(self, at: float, heart: Heart, now: float) -> bool:
        slowed_by = min(self.status.speed or 1.0, 1.0)
        return self.is_live(now) and (now - at) * slowed_by < _FRESH_S[heart]

    def _receive_status(self, message: Message[Status], now: float) -> None:
        status = message.body
        if message.stream != self.history.stream:
            self._start_stream(message.stream)
        if not message.retained:
            self.heard_at = now
        if status.reason == "lost":
            # The broker sends this for a dead monitor, as it was written when that connected.
            self.status = replace(self.status, state=status.state, reason=status.reason)
            return
        self.status = status
        if self.has_ended:
            self.log.end_stream(message.stream)
            return
        self.history.epoch_s = message.time.timestamp() - status.t
        self.history.lead_names, self.history.calibrated = status.leads, status.calibrated
        self._log_active()

    def _start_stream(self, stream: str) -> None:
        self.log.end_stream(self.history.stream)
        self.history = History(stream)
        self.status = NO_STATUS
        self.tile_lead = 0
        self._unlisted.clear()
        self._rates.clear()
        self._waveform_at = -math.inf

    def _receive_rate(self, rate: Rate, now: float) -> None:
        self._rates[rate.heart] = now, rate
        self.history.add_rate(rate)
        if rate.heart is Heart.PATIENT and LeadState.GOOD in rate.leads:
            shown = rate.leads[min(self.tile_lead, len(rate.leads) - 1)]
            if shown in _DEAD_LEAD_STATES or rate.leads[0] is LeadState.GOOD:
                self.tile_lead = rate.leads.index(LeadState.GOOD)

    def _receive_alarm(self, message: Message[Alarm]) -> None:
        alarm, key = message.body, alarm_key(message.stream, message.body)
        raised = alarm.state is AlarmState.RAISED
        current = message.stream == self.history.stream
        is_offline = alarm.condition is Condition.MONITOR_OFFLINE
        history = self.history if current or is_offline else None
        self.log.note(key, alarm, message.time.timestamp(), history)
        if is_offline:
            self.offline = (key, _in_force(alarm)) if raised else None
        elif current and raised and (self.active is None or alarm.t > self.active.t):
            self._unlisted[alarm.condition] = _in_force(alarm)
        elif (unlisted := self._unlisted.get(alarm.condition)) and unlisted.id == alarm.id:
            del self._unlisted[alarm.condition]

    def _log_active(self) -> None:
        """A view that joins late learns from the list of the alarms that it never saw raised."""
        active = self.active
        if self._active is None or active is None:
            return
        listed = {alarm.id for alarm in active.alarms}
        self._unlisted = {
            condition: alarm
            for condition, alarm in self._unlisted.items()
            if alarm.t > active.t and alarm.id not in listed
        }
        epoch_s = self._active.time.timestamp() - active.t
        for alarm in active.alarms:
            key = alarm_key(self.history.stream, alarm)
            entry = self.log.add(key, alarm, epoch_s + alarm.t, self.history)
            entry.acknowledged |= alarm.acknowledged
            entry.ended |= alarm.latched


def _in_force(alarm: Alarm) -> ActiveAlarm:
    return ActiveAlarm(
        alarm.t, alarm.id, alarm.condition, alarm.priority, alarm.value, alarm.limit, alarm.message
    )
