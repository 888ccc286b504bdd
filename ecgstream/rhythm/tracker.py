"""Walks through a window in time order, and reports beats, rates and findings."""

import math

import numpy as np

from ecgstream.beats.quality import HUM, RAILED
from ecgstream.beats.window import HISTORY_TICKS, LAG_TICKS, TICKS_PER_S, Window, ticks
from ecgstream.events import Condition
from ecgstream.jit import Struct, Structs, kernel, new_struct
from ecgstream.limits import Limits
from ecgstream.rhythm.history import heart_rate, new_history, remember, run_rate

CONDITIONS = tuple(Condition)
ASYSTOLE, VFIB, VTACH, EXTREME_BRADY, EXTREME_TACHY, HR_LOW, HR_HIGH, PAUSE = (
    1 << n for n in range(8)
)
LEADS_OFF, POOR_SIGNAL, SIGNAL_LOST = (1 << n for n in range(10, 13))
BEAT = np.dtype([("sample", "i8"), ("consumed", "i8"), ("rr_ms", "f8"), ("ventricular", "?")])
STEP = np.dtype(
    [
        ("tick", "i8"),
        ("beats", "i8"),
        ("bpm", "f8"),
        ("quality", "f8"),
        ("findings", "i8"),
        ("run_bpm", "f8"),
        ("silence_s", "f8"),
    ]
)
_STATE = np.dtype(
    [
        ("last_gap", "i8"),
        ("gap_run", "i8"),
        ("bpm", "f8"),
        ("quality", "f8"),
        ("findings", "i8"),
        ("detached", "?"),
    ]
)
_LIMITS = np.dtype([(name, "f8") for name in Limits.__slots__])
_STEP_TICKS = ticks(0.2)


class RhythmTracker:
    """Reports a step at each whole second, and whenever the findings change."""

    def __init__(self, limits: Limits) -> None:
        self._history = new_history()
        self._state = new_struct(_STATE)
        self._limits = new_struct(_LIMITS)
        for name in Limits.__slots__:
            self._limits[name] = getattr(limits, name)

    def process(
        self, window: Window, found: Structs, seconds: Structs, leads_off: bool
    ) -> tuple[Structs, Structs]:
        return _track(window, found, seconds, leads_off, self._history, self._state, self._limits)


@kernel
def _track(
    window: Window,
    found: Structs,
    seconds: Structs,
    leads_off: bool,
    history: Structs,
    state: Struct,
    limits: Struct,
) -> tuple[Structs, Structs]:
    beats = np.empty(len(found), BEAT)
    steps = np.empty(window.clean.shape[1] // _STEP_TICKS, STEP)
    n_beats = n_steps = second = 0
    for column in range(HISTORY_TICKS, window.clean.shape[1]):
        tick = window.origin + column
        if window.missing[:, column].all():
            state.gap_run += 1
            state.last_gap = tick
        else:
            state.gap_run = 0
        while n_beats < len(found) and found[n_beats].decided <= tick:
            beat = beats[n_beats]
            beat.sample = found[n_beats].sample
            beat.consumed = math.ceil(tick * window.fs / TICKS_PER_S)
            unbroken = history[0].tick - LAG_TICKS > state.last_gap
            rr_s = (beat.sample - history[0].sample) / window.fs if unbroken else math.nan
            beat.rr_ms, beat.ventricular = round(1000 * rr_s, 1), False
            remember(history, found[n_beats], rr_s, 0.0)
            n_beats += 1
        if tick % _STEP_TICKS:
            continue
        silence_s = (tick - max(history[0].tick, state.last_gap)) / TICKS_PER_S - 0.3
        if tick % TICKS_PER_S == 0:
            state.quality, state.detached = 0.0, True
            for lead in seconds[second]:
                state.quality = max(state.quality, lead.clarity)
                state.detached &= lead.state == RAILED or lead.state == HUM
            second += 1
            fresh = tick - history[0].tick < 4.5 * TICKS_PER_S and not state.gap_run
            state.bpm = round(heart_rate(history), 1) if fresh else math.nan
        findings, run_bpm = 0, run_rate(history, 5)
        if state.gap_run > TICKS_PER_S:
            findings = LEADS_OFF if leads_off else SIGNAL_LOST
        elif silence_s > limits.asystole_s:
            findings = LEADS_OFF if state.detached else ASYSTOLE
        elif state.bpm < limits.hr_low:
            findings = HR_LOW
        elif state.bpm > limits.hr_high:
            findings = HR_HIGH
        if findings != state.findings or tick % TICKS_PER_S == 0:
            step = steps[n_steps]
            step.tick, step.beats, step.bpm, step.quality = (
                tick,
                n_beats,
                state.bpm,
                round(state.quality, 2),
            )
            step.findings, step.run_bpm, step.silence_s = findings, run_bpm, round(silence_s, 1)
            state.findings = findings
            n_steps += 1
    return beats[:n_beats], steps[:n_steps]


def decode_findings(
    bits: int, bpm: float | None, run_bpm: float, silence_s: float
) -> dict[Condition, float | None]:
    """The conditions of a step, each with its measured value."""
    values = {Condition.HR_LOW: bpm, Condition.HR_HIGH: bpm, Condition.ASYSTOLE: silence_s}
    return {c: values.get(c) for n, c in enumerate(CONDITIONS) if bits >> n & 1}
