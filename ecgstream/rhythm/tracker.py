"""Walks through a window in time order, and reports beats, rates and findings."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ecgstream.beats.frontend import samples_by
from ecgstream.beats.quality import FLAT, GOOD, HUM, LEAD_SECOND, MISSING, NOISE, RAILED
from ecgstream.beats.window import HISTORY_TICKS, LAG_TICKS, NEVER, TICKS_PER_S, Window, ticks
from ecgstream.dsp.jit import (
    Struct,
    Structs,
    kernel,
    new_struct,
    steady_kernel,
    struct_layout,
    subkernel,
)
from ecgstream.limits import Limits
from ecgstream.rhythm.fibrillation import fibrillation_odds
from ecgstream.rhythm.findings import LONGEST_UNUSABLE_S, SITUATION, find, limits_struct
from ecgstream.rhythm.history import (
    credibility,
    heart_rate,
    is_organised,
    new_history,
    rate_lifetime_s,
    remember,
)
from ecgstream.rhythm.stillness import is_quiet, learn_steepness

BEAT = struct_layout(
    [("t", "f8"), ("sample", "i8"), ("rr_ms", "f8"), ("delay_ms", "f8"), ("ventricular", "?")]
)
STEP = struct_layout(
    [
        ("tick", "i8"),
        ("beats", "i8"),  # how many of the window's beats came out before it
        ("bpm", "f8"),
        ("quality", "f8"),
        ("findings", "i8"),
        ("run_bpm", "f8"),
        ("beatless_s", "f8"),
    ]
)

_STEP_TICKS = ticks(0.2)
_QRS_S = 0.08
_BEAT_HIDING_GAP_TICKS = ticks(0.06)
_LOSS_TICKS = ticks(0.5)
_CREDIBLE_RATE = 0.4
_CREDIBLE_BEAT = 0.8
_CREDIBILITY_BEATS = 6
_SLOW_PAIR_TICKS = ticks(0.75)
_FIBRILLATION_GAIN = 0.5
_FIBRILLATION_BEGINS, _FIBRILLATION_ENDS = -1.5, -3.2
_LEAST_ODDS, _MOST_ODDS = -5.0, 3.0

_CLOCKS = struct_layout(
    [
        ("delay_ticks", "i8"),  # the newest stretch, which the detector has yet to report on
        ("cursor", "i8"),  # the first tick that has not been followed
        ("gap_ticks", "i8"),
        ("last_gap", "i8"),
        ("last_long_gap", "i8"),
        ("last_loss", "i8"),  # a gap too long for the rate before it to be shown after it
        ("lost_ticks", "i8"),  # since the last beat
        ("heard_from", "i8"),  # the last beat, or the end of the last loss of signal
        ("last_usable", "i8"),
        ("legible", "?"),  # some lead is neither lost nor buried in noise
        ("fibrillation", "f8"),  # smoothed log odds
    ]
)


class _Track(NamedTuple):
    now: Struct
    clocks: Struct
    limits: Struct
    history: Structs
    beat_steepness: NDArray[np.float64]
    leads: Structs
    """The latest verdict on each lead's quality."""


class RhythmTracker:
    """Reports a step at each whole second, and whenever the findings change."""

    def __init__(self, limits: Limits, leads: int, delay_ticks: int) -> None:
        clocks = new_struct(
            _CLOCKS,
            delay_ticks=delay_ticks,
            cursor=1,
            last_gap=NEVER,
            last_long_gap=NEVER,
            legible=True,
            fibrillation=_LEAST_ODDS,
        )
        self._track = _Track(
            new_struct(SITUATION, bpm=math.nan),
            clocks,
            limits_struct(limits),
            new_history(),
            np.zeros(leads),
            np.zeros(leads, LEAD_SECOND),
        )

    @staticmethod
    def is_due(window: Window, found: Structs) -> bool:
        """Whether a window can bring anything out. If not, it may be left for the next to cover."""
        to_step = -(window.origin + window.first) % _STEP_TICKS
        return len(found) > 0 or window.first + to_step < window.stop

    def process(
        self, window: Window, found: Structs, verdicts: Structs, seconds: Structs, leads_off: bool
    ) -> tuple[Structs, Structs]:
        """The window's ``BEAT`` and ``STEP`` records."""
        return _follow(window, found, verdicts, seconds, leads_off, self._track)


@steady_kernel
def _follow(
    window: Window,
    found: Structs,
    verdicts: Structs,
    seconds: Structs,
    leads_off: bool,
    track: _Track,
) -> tuple[Structs, Structs]:
    now = track.now
    beats, steps = np.empty(len(found), BEAT), np.empty(window.stop // _STEP_TICKS, STEP)
    taken = given = stepped = second = 0
    lossy, due = window.missing[0], window.first
    for column in range(track.clocks.cursor - window.origin, window.stop):
        if lossy[np.uint64(column)] or track.clocks.gap_ticks:
            _follow_gap(window, column, track.clocks)
        if column < due:
            continue
        tick = window.origin + column
        while taken < len(found) and found[taken].decided <= tick:
            given += _take_beat(window, found[taken], verdicts[taken], track, beats[given])
            taken += 1
        due = column + _STEP_TICKS - tick % _STEP_TICKS
        if taken < len(found):
            due = min(due, found[taken].decided - window.origin)
        if tick % _STEP_TICKS:
            continue
        _follow_silence(window, column, track)
        now.leads_off = leads_off
        if tick % TICKS_PER_S == 0:
            for lead in range(len(track.leads)):
                track.leads[lead] = seconds[second, lead]
            second += 1
            _follow_fibrillation(window, column, track)
            _follow_rate(tick, track)
        findings = find(now, track.history, track.limits)
        if findings != now.findings or tick % TICKS_PER_S == 0:
            now.findings = findings
            step = steps[stepped]
            step.tick, step.beats, step.bpm, step.quality = tick, given, now.bpm, now.quality
            step.findings, step.run_bpm = findings, now.run_bpm
            step.beatless_s = max(now.beatless_s, now.ended_s)
            stepped += 1
        now.ended_s = 0.0
    track.clocks.cursor = window.origin + window.stop
    return beats[:given], steps[:stepped]


@subkernel
def _follow_gap(window: Window, column: int, clocks: Struct) -> None:
    """A gap is a tick in which every lead lost a sample."""
    for lead in range(len(window.missing)):
        if not window.missing[lead, column]:
            clocks.gap_ticks = 0
            return
    clocks.gap_ticks += 1
    clocks.lost_ticks += 1
    clocks.last_gap = window.origin + column
    if clocks.gap_ticks > _BEAT_HIDING_GAP_TICKS:
        clocks.last_long_gap = clocks.last_gap
    if clocks.gap_ticks >= _LOSS_TICKS:
        clocks.last_loss = clocks.last_gap
    if clocks.gap_ticks >= TICKS_PER_S:
        clocks.heard_from, clocks.lost_ticks = clocks.last_gap, 0


@subkernel
def _take_beat(window: Window, found: Struct, verdict: Struct, track: _Track, beat: Struct) -> bool:
    """Fill in a beat's record, and say whether to report it: in fibrillation there are no beats."""
    clocks, last = track.clocks, track.history[0]
    rr_s = (found.sample - last.sample) / window.fs
    # Gaps are timed on the input, which is ahead of the clean signal.
    last_tick = last.tick - LAG_TICKS
    beat.t, beat.sample = found.sample / window.fs, found.sample
    beat.delay_ms = (samples_by(found.decided, window.fs) - found.sample) * 1000 / window.fs
    beat.rr_ms = round(1000 * rr_s, 1) if last_tick > clocks.last_gap else math.nan
    beat.ventricular = verdict.ventricular > 0.5
    # A few lost samples cannot hide a beat, so the rate still uses that interval.
    counted = last_tick > clocks.last_long_gap
    column = found.tick - window.origin
    quiet = _was_quiet(window, column, found.decided - window.origin, track)
    track.now.ended_s = rr_s - _QRS_S if counted else 0.0
    remember(track.history, found, verdict, rr_s if counted else math.nan, quiet)
    learn_steepness(window, column, track.beat_steepness)
    clocks.heard_from, clocks.lost_ticks = max(found.tick, clocks.heard_from), 0
    if track.now.fibrillating and not _has_rhythm(track, found.decided):
        clocks.last_gap = clocks.last_long_gap = found.tick
        return False
    # A signal that has been unusable needs more than one beat to be trusted again, unless it was
    # merely quiet.
    trusted = track.now.unusable_s < LONGEST_UNUSABLE_S or (
        quiet and track.now.ended_s > LONGEST_UNUSABLE_S / 2
    )
    if trusted and clocks.legible and credibility(track.history, 1) >= _CREDIBLE_BEAT:
        clocks.last_usable = found.decided
    return True


@subkernel
def _follow_silence(window: Window, column: int, track: _Track) -> None:
    now, clocks, tick = track.now, track.clocks, window.origin + column
    heard_to = tick - clocks.delay_ticks
    now.gap_s = clocks.gap_ticks / TICKS_PER_S
    now.beatless_s = (heard_to - clocks.heard_from - clocks.lost_ticks) / TICKS_PER_S
    now.unbroken_s = (heard_to - max(clocks.heard_from, clocks.last_long_gap)) / TICKS_PER_S
    now.unusable_s = (tick - clocks.last_usable) / TICKS_PER_S
    now.quiet = _was_quiet(window, heard_to - window.origin, column, track)


@subkernel
def _was_quiet(window: Window, stop: int, now: int, track: _Track) -> bool:
    """Whether the trace was quiet from the last beat up to a column."""
    first = track.clocks.heard_from - window.origin
    return is_quiet(
        window, max(first, now - HISTORY_TICKS), stop, track.beat_steepness, track.leads
    )


@subkernel
def _has_rhythm(track: _Track, tick: int) -> bool:
    """Whether beats rule out fibrillation. Slow ones that are picked from an oscillation do not."""
    slow = track.history[0].tick - track.history[2].tick > _SLOW_PAIR_TICKS
    return is_organised(track.history, tick) and not (slow and track.clocks.fibrillation > 0)


@kernel
def _follow_fibrillation(window: Window, column: int, track: _Track) -> None:
    now, clocks = track.now, track.clocks
    odds = _LEAST_ODDS
    if not _has_rhythm(track, window.origin + column):
        odds = min(max(fibrillation_odds(window, column + 1, track.leads), odds), _MOST_ODDS)
    clocks.fibrillation += _FIBRILLATION_GAIN * (odds - clocks.fibrillation)
    bar = _FIBRILLATION_ENDS if now.fibrillating else _FIBRILLATION_BEGINS
    now.fibrillating = clocks.fibrillation > bar


@subkernel
def _follow_rate(tick: int, track: _Track) -> None:
    """Once a second: the quality, and the rate if the signal supports one."""
    now, clocks, history = track.now, track.clocks, track.history
    clarity, attached, detached, clocks.legible = 0.0, False, False, False
    for lead in track.leads:
        clarity = max(clarity, lead.clarity)
        attached |= lead.state in (GOOD, NOISE, FLAT)
        detached |= lead.state in (HUM, RAILED)
        clocks.legible |= lead.state not in (NOISE, MISSING)
    now.detached = detached and not attached
    credible = credibility(history, _CREDIBILITY_BEATS)
    fresh = now.beatless_s < rate_lifetime_s(history) and history[0].tick > clocks.last_loss
    now.quality = round(np.sqrt(clarity) * credible if fresh or not now.quiet else clarity, 2)
    supported = fresh and clocks.legible and credible >= _CREDIBLE_RATE and not now.fibrillating
    now.bpm = round(heart_rate(history), 1) if supported else math.nan
    if math.isnan(now.bpm):
        now.rateless_s += 1
    else:
        now.rateless_s, clocks.last_usable = 0, tick
