"""The alarm for a bed that is not being monitored, which its monitor therefore cannot raise."""

from dataclasses import replace

from ecgstream.events import ActiveAlarm, ActiveAlarms, Alarm, AlarmState, Condition, Priority

_CONDITION = Condition.SIGNAL_LOST
_ID = f"{_CONDITION}-fault"


class FaultAlarm:
    """``signal_lost``, for a source that does not open or deliver, or a stage that crashed."""

    def __init__(self) -> None:
        self.active: ActiveAlarm | None = None
        self._episodes = 0

    def raise_(self, t: float, cause: str) -> list[Alarm]:
        if self.active:
            return []
        self._episodes += 1
        self.active = ActiveAlarm(
            t, f"{_ID}-{self._episodes}", _CONDITION, Priority.TECHNICAL, None, None, cause
        )
        return self._change(t, AlarmState.RAISED)

    def acknowledge(self, t: float, condition: Condition | None) -> list[Alarm]:
        if not self.active or self.active.acknowledged or condition not in (None, _CONDITION):
            return []
        self.active = replace(self.active, acknowledged=True, audible=False)
        return self._change(t, AlarmState.ACKNOWLEDGED)

    def clear(self, t: float) -> list[Alarm]:
        changes = self._change(t, AlarmState.CLEARED)
        self.active = None
        return changes

    def added_to(self, board: ActiveAlarms) -> ActiveAlarms:
        return replace(board, alarms=(*board.alarms, self.active)) if self.active else board

    def _change(self, t: float, state: AlarmState) -> list[Alarm]:
        if (alarm := self.active) is None:
            return []
        return [Alarm(t, alarm.id, _CONDITION, state, alarm.priority, None, None, alarm.message)]
