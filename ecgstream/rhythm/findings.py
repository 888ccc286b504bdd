"""The conditions that the signal shows at one moment.

A rhythm finding that noise could explain is never dropped in silence: it becomes poor signal.
"""

from ecgstream.dsp.jit import Struct, Structs, new_struct, struct_layout, subkernel
from ecgstream.events import Condition, Findings
from ecgstream.limits import CORE_LIMITS, Limits
from ecgstream.rhythm.history import credibility, run_rate

# Kernels hold a set of conditions as bits.
_BITS = {condition: 1 << place for place, condition in enumerate(Condition)}
_CONDITIONS = {bit: condition for condition, bit in _BITS.items()}
_ASYSTOLE = _BITS[Condition.ASYSTOLE]
_VFIB = _BITS[Condition.VFIB]
_VTACH = _BITS[Condition.VTACH]
_EXTREME_BRADY = _BITS[Condition.EXTREME_BRADY]
_EXTREME_TACHY = _BITS[Condition.EXTREME_TACHY]
_HR_LOW = _BITS[Condition.HR_LOW]
_HR_HIGH = _BITS[Condition.HR_HIGH]
_PAUSE = _BITS[Condition.PAUSE]
_LEADS_OFF = _BITS[Condition.LEADS_OFF]
_POOR_SIGNAL = _BITS[Condition.POOR_SIGNAL]
_SIGNAL_LOST = _BITS[Condition.SIGNAL_LOST]

CRITERIA = {
    "brady_beats": 4,
    "tachy_beats": 12,
    "vtach_beats": 4,
    "vtach_probability": 0.4,
    "credibility": 0.5,
}
"""What makes a run of beats a finding. ``python -m replay.alarms`` cross-validates the choice."""
LONGEST_UNUSABLE_S = 5.0

# A rate must come back this far inside its limit for the finding to end.
_HYSTERESIS = 0.06
_PLAINLY_NORMAL = 0.02
_LOST_AFTER_S = 1.0
_LONGEST_RATELESS_S = 7
_EXPLAINS_NO_RATE = _ASYSTOLE | _VFIB | _PAUSE | _LEADS_OFF | _SIGNAL_LOST

SITUATION = struct_layout(
    [
        ("findings", "i8"),
        ("bpm", "f8"),  # NaN when unknown
        ("run_bpm", "f8"),  # the rate of the run of beats behind a high-priority finding
        ("quality", "f8"),
        ("rateless_s", "i8"),  # for no reason that a finding gave
        ("unusable_s", "f8"),  # since the last credible beat or rate
        ("beatless_s", "f8"),  # valid signal since the last beat
        ("unbroken_s", "f8"),  # the same, since the last gap too
        ("ended_s", "f8"),  # the time without a QRS that a beat has just ended
        ("gap_s", "f8"),
        ("leads_off", "?"),  # by the device's word
        ("detached", "?"),  # by the look of the leads
        ("quiet", "?"),
        ("fibrillating", "?"),
    ]
)
_LIMITS = struct_layout([(name, "f8") for name in (*CORE_LIMITS, *CRITERIA)])


def limits_struct(limits: Limits) -> Struct:
    """The limits and the criteria, in the form that kernels take."""
    return new_struct(_LIMITS, **{name: getattr(limits, name) for name in CORE_LIMITS}, **CRITERIA)


def decode_findings(bits: int, bpm: float, run_bpm: float, beatless_s: float) -> Findings:
    """The conditions in a set of bits, each with its measured value."""
    findings: dict[str, float | None] = {}
    while bits:
        bit = bits & -bits
        bits ^= bit
        value = None
        if bit & (_HR_LOW | _HR_HIGH):
            value = bpm
        elif bit & (_VTACH | _EXTREME_BRADY | _EXTREME_TACHY):
            value = round(run_bpm, 1)
        elif bit & (_ASYSTOLE | _PAUSE):
            value = round(beatless_s, 1)
        findings[_CONDITIONS[bit]] = value
    return findings


@subkernel
def find(now: Struct, history: Structs, limits: Struct) -> int:
    """The findings, as bits. ``now.findings`` holds those of the moment before."""
    found = _find_in_signal(now, history, limits)
    if found & _EXPLAINS_NO_RATE:
        now.rateless_s = 0
    elif now.unusable_s >= LONGEST_UNUSABLE_S or now.rateless_s >= _LONGEST_RATELESS_S:
        found |= _POOR_SIGNAL
    return found


@subkernel
def _find_in_signal(now: Struct, history: Structs, limits: Struct) -> int:
    if now.gap_s >= _LOST_AFTER_S:
        return _LEADS_OFF if now.leads_off else _SIGNAL_LOST
    if now.fibrillating:
        return _VFIB
    if now.beatless_s >= _LOST_AFTER_S and now.detached:
        return _LEADS_OFF
    if now.beatless_s >= limits.asystole_s:
        return _ASYSTOLE if now.quiet else _POOR_SIGNAL
    found = _rate_findings(now, limits) | _run_findings(now, history, limits)
    if now.unbroken_s >= limits.pause_s and history[0].tick > 0:
        found |= _PAUSE if now.quiet else _POOR_SIGNAL
    # A silence just over the limit is known only from the beat that ends it.
    if now.ended_s >= limits.pause_s and not now.findings & _ASYSTOLE:
        silence = _ASYSTOLE if now.ended_s >= limits.asystole_s else _PAUSE
        found |= silence if history[0].after_quiet else _POOR_SIGNAL
    return found


@subkernel
def _is_below(bpm: float, limit: float, was_below: int) -> bool:
    return bpm < limit * (1 + _HYSTERESIS if was_below else 1)


@subkernel
def _is_above(bpm: float, limit: float, was_above: int) -> bool:
    return bpm > limit * (1 - _HYSTERESIS if was_above else 1)


@subkernel
def _rate_findings(now: Struct, limits: Struct) -> int:
    if _is_below(now.bpm, limits.hr_low, now.findings & _HR_LOW):
        return _HR_LOW
    return _HR_HIGH if _is_above(now.bpm, limits.hr_high, now.findings & _HR_HIGH) else 0


@subkernel
def _run_findings(now: Struct, history: Structs, limits: Struct) -> int:
    """The gravest finding that a run of the newest beats makes."""
    beats = int(limits.brady_beats)
    # A run may be a beat shorter if it is slow throughout, and not just around one pause.
    if max(60 / history[0].rr_s, 60 / history[1].rr_s) < limits.hr_low:
        beats -= run_rate(history, beats - 1) < run_rate(history, beats)
    now.run_bpm = run_rate(history, beats)
    if _is_below(now.run_bpm, limits.extreme_brady, now.findings & _EXTREME_BRADY):
        return _EXTREME_BRADY if _were_quiet_between(history, beats) else _POOR_SIGNAL
    if now.beatless_s > 1:
        return 0
    doubted, beats = 0, int(limits.vtach_beats)
    now.run_bpm = run_rate(history, beats)
    fast = _is_above(now.run_bpm, limits.vtach, now.findings & _VTACH)
    if fast and _ventricular_share(history, beats) > limits.vtach_probability:
        if credibility(history, beats) >= limits.credibility:
            return _VTACH
        doubted = _POOR_SIGNAL
    beats = int(limits.tachy_beats)
    now.run_bpm = run_rate(history, beats)
    if _is_above(now.run_bpm, limits.extreme_tachy, now.findings & _EXTREME_TACHY):
        return _EXTREME_TACHY if credibility(history, beats) >= limits.credibility else _POOR_SIGNAL
    return doubted


@subkernel
def _ventricular_share(history: Structs, beats: int) -> float:
    """The mean probability over a run, or zero if a plainly normal beat breaks it."""
    total = 0.0
    for age in range(beats):
        if history[age].ventricular < _PLAINLY_NORMAL:
            return 0.0
        total += history[age].ventricular
    return total / beats


@subkernel
def _were_quiet_between(history: Structs, beats: int) -> bool:
    quiet = 0
    for age in range(beats - 1):
        quiet += history[age].after_quiet
    return quiet == beats - 1
