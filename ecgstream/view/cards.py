"""A bed as the page is told of it. Whatever is not fresh is withheld here."""

import math

from ecgstream.events import ActiveAlarm, Condition, Heart, Rate
from ecgstream.view.alarm_log import alarm_key
from ecgstream.view.bed import Bed
from ecgstream.view.history import Json
from ecgstream.view.wording import TITLES, heart_of, rate_limits

_NOTABLE_DELAY_S = 1.5
_POOR_QUALITY = 0.4
_CONFLICT_SHOWN_S = 60.0


def card(bed: Bed, now: float, *, blame_bed: bool) -> Json:
    """What every page needs: the tile, the banner and the sound are made from this."""
    status = bed.status
    offline = bed.offline if blame_bed else None
    live = bed.is_live(now)
    state = "ended" if bed.has_ended else "offline" if offline else "live" if live else "waiting"
    alarms = [
        _alarm(alarm_key(bed.history.stream, alarm), alarm, last_known=bed.offline is not None)
        for alarm in bed.alarms
    ]
    if offline:
        alarms.append(_alarm(*offline, last_known=False))
    paused_until_t = bed.active and bed.active.audio_paused_until_t
    t = max(status.t, bed.active.t if bed.active else 0.0, bed.history.stop_s)
    return {
        "state": state,
        "patient": _vital(bed, Heart.PATIENT, now),
        "fetal": _vital(bed, Heart.FETAL, now) if status.fetal else None,
        "alarms": alarms,
        "audio_paused_s": max(0, math.ceil(paused_until_t - t)) if paused_until_t else 0,
        "has_waveform": bed.has_waveform(now),
        "calibrated": status.calibrated,
        "epoch_s": round(bed.history.epoch_s, 2),
        "caveat": _caveat(bed, now) if live else "",
    }


def detail(bed: Bed, now: float) -> Json:
    """What only the bed's own page shows."""
    status = bed.status
    return {
        "fs": status.fs,
        "kbit_per_s": bed.kbit_per_s(now),
        "notes": status.notes,
        "log": bed.log.rows(),
    }


def _vital(bed: Bed, heart: Heart, now: float) -> Json:
    rate = bed.rate(heart, now)
    return {
        "bpm": round(rate.bpm) if rate and rate.bpm is not None else None,
        "quality": _quality(bed, rate) if rate else None,
        "limits": rate_limits(bed.status.limits, heart),
    }


def _quality(bed: Bed, rate: Rate) -> float | None:
    """The rate's own, unless that would contradict a technical alarm beside it."""
    conditions = {alarm.condition for alarm in bed.alarms}
    if rate.bpm is None and conditions & {Condition.LEADS_OFF, Condition.SIGNAL_LOST}:
        return None
    is_poor = rate.heart is Heart.PATIENT and Condition.POOR_SIGNAL in conditions
    return min(math.floor(rate.quality * 10) / 10, _POOR_QUALITY if is_poor else 1.0)


def _alarm(key: str, alarm: ActiveAlarm, *, last_known: bool) -> Json:
    return {
        "key": key,
        "t": alarm.t,
        "title": TITLES[alarm.condition],
        "heart": heart_of(alarm.condition),
        "priority": alarm.priority,
        "particulars": alarm.message.partition(": ")[2] or alarm.message,
        # A reminder asks for a new answer.
        "acknowledged": alarm.acknowledged and not alarm.audible,
        "latched": alarm.latched,
        "audible": alarm.audible and not last_known,
        "last_known": last_known,
    }


def _caveat(bed: Bed, now: float) -> str:
    """The most important way in which the tile is not simply this patient, now."""
    status = bed.status
    if now - bed.conflict_at < _CONFLICT_SHOWN_S:
        return "Two monitors share this name"
    if status.speed != 1:
        return f"Replay at {status.speed:g}x" if status.speed else "Replay at full speed"
    if (lag_s := status.counters.lag_ms / 1000) >= _NOTABLE_DELAY_S:
        return f"Monitor {lag_s:.0f} s behind"
    if status.trace_delay_s >= _NOTABLE_DELAY_S:
        return f"Trace {status.trace_delay_s:.0f} s behind"
    return ""
