"""The one state machine behind every alarm, driven by the table in ``rules``."""

from dataclasses import dataclass, replace
from itertools import count

from ecgstream.alarms.rules import AUDIO_PAUSE_S, REMINDER_S, RULES
from ecgstream.events import (
    ActiveAlarm,
    Alarm,
    AlarmBoard,
    AlarmState,
    Condition,
    Findings,
    Priority,
)
from ecgstream.limits import Limits

_URGENCY = {priority: -rank for rank, priority in enumerate(Priority)}
_ORDER = {condition: place for place, condition in enumerate(RULES)}


@dataclass(slots=True)
class _Episode:
    alarm: ActiveAlarm
    last_found_t: float
    quiet_until_t: float = 0.0


class AlarmMachine:
    """An episode is raised once, may be acknowledged once, and is cleared once."""

    def __init__(self, limits: Limits) -> None:
        self.board = AlarmBoard()
        self._limits = limits
        self._numbers = count(1)
        self._found_since_t: dict[Condition, float] = {}
        self._episodes: dict[Condition, _Episode] = {}
        self._paused_until_t: float | None = None
        self._paused_urgency = 0
        self._stale_board = False
        self._at_rest = True

    def update(self, t: float, findings: Findings) -> list[Alarm]:
        """Move on to time ``t``. A finding is taken to hold until the next update."""
        if self._at_rest and not findings:
            return []
        for condition in self._found_since_t.keys() & self._episodes.keys():
            self._episodes[condition].last_found_t = t
        self._found_since_t = {found: self._found_since_t.get(found, t) for found in findings}

        changes: list[Alarm] = []
        outranked: set[Condition] = set()
        for condition in sorted(findings.keys() | self._episodes.keys(), key=_ORDER.__getitem__):
            if change := self._step(t, condition, findings, condition in outranked):
                changes.append(change)
            if self._is_running(condition):
                outranked.update(RULES[condition].implies)
        self._expire_silences(t)
        running = any(map(self._is_running, self._episodes))
        self._at_rest = not (findings or running or self._paused_until_t)
        self._refresh_board()
        return changes

    def acknowledge(self, t: float, condition: Condition | None = None) -> list[Alarm]:
        """Silence one alarm, or all. A latched alarm leaves the board."""
        changes = []
        for key, episode in list(self._episodes.items()):
            if condition not in (None, key):
                continue
            if not episode.alarm.acknowledged:
                changes.append(_event(t, episode.alarm, AlarmState.ACKNOWLEDGED))
            episode.quiet_until_t = t + REMINDER_S
            self._amend(episode, acknowledged=True, audible=False)
            if episode.alarm.latched:
                del self._episodes[key]
        self._refresh_board()
        return changes

    def pause_audio(self, t: float) -> None:
        """Silence the bed for a while, or until an alarm more urgent than those now sounding."""
        self._paused_until_t, self._at_rest = t + AUDIO_PAUSE_S, False
        self._paused_urgency = max(
            (_URGENCY[RULES[key].priority] for key in self._episodes if self._is_running(key)),
            default=_URGENCY[Priority.TECHNICAL],
        )
        self._stale_board = True
        self._refresh_board()

    def _is_running(self, condition: Condition) -> bool:
        return condition in self._episodes and not self._episodes[condition].alarm.latched

    def _step(
        self, t: float, condition: Condition, findings: Findings, outranked: bool
    ) -> Alarm | None:
        rule, found = RULES[condition], condition in findings
        if self._is_running(condition):
            released = not found and t - self._episodes[condition].last_found_t >= rule.release_s
            return self._clear(t, condition, outranked) if outranked or released else None
        if found and not outranked and t - self._found_since_t[condition] >= rule.onset_s:
            return self._raise(t, condition, findings[condition])
        return None

    def _raise(self, t: float, condition: Condition, value: float | None) -> Alarm:
        rule = RULES[condition]
        limit = float(getattr(self._limits, rule.limit)) if rule.limit else None
        message = rule.title
        if value is not None and limit is not None:
            message += f": {value:.3g} {rule.unit} (limit {limit:g})"
        alarm_id = f"{condition}-{next(self._numbers)}"
        alarm = ActiveAlarm(t, alarm_id, condition, rule.priority, value, limit, message)
        self._episodes[condition] = _Episode(alarm, last_found_t=t)
        if _URGENCY[rule.priority] > self._paused_urgency:
            self._paused_until_t = None
        self._stale_board = True
        return _event(t, alarm, AlarmState.RAISED)

    def _clear(self, t: float, condition: Condition, outranked: bool) -> Alarm:
        episode = self._episodes[condition]
        if RULES[condition].latches and not (episode.alarm.acknowledged or outranked):
            self._amend(episode, latched=True)
        else:
            del self._episodes[condition]
            self._stale_board = True
        return _event(t, episode.alarm, AlarmState.CLEARED)

    def _expire_silences(self, t: float) -> None:
        if self._paused_until_t is not None and t >= self._paused_until_t:
            self._paused_until_t = None
            self._stale_board = True
        for episode in self._episodes.values():
            if not episode.alarm.audible and t >= episode.quiet_until_t:
                self._amend(episode, audible=True)

    def _amend(self, episode: _Episode, **flags: bool) -> None:
        episode.alarm = replace(episode.alarm, **flags)  # type: ignore[arg-type]
        self._stale_board = True

    def _refresh_board(self) -> None:
        if not self._stale_board:
            return
        alarms = [self._episodes[key].alarm for key in RULES if key in self._episodes]
        alarms.sort(key=lambda alarm: (-_URGENCY[alarm.priority], alarm.latched))
        if self._paused_until_t is not None:
            alarms = [replace(alarm, audible=False) for alarm in alarms]
        self.board = AlarmBoard(tuple(alarms), self._paused_until_t)
        self._stale_board = False


def _event(t: float, alarm: ActiveAlarm, state: AlarmState) -> Alarm:
    return Alarm(
        t, alarm.id, alarm.condition, state, alarm.priority, alarm.value, alarm.limit, alarm.message
    )
