"""All that the labeller reads of one beat in one lead."""

import numpy as np

from ecgstream.beats.frontend import samples_by
from ecgstream.beats.noise import noise_estimate
from ecgstream.beats.window import LAG_TICKS, SignalWindow, Trace, span
from ecgstream.dsp.jit import Struct, struct_layout, subkernel, vector_subkernel

WAVE_TICKS = 76
PEAK = 53
"""Where the R peak is in a wave."""
BENDS = 12

_AHEAD_TICKS = 20  # every detector has seen this much when a beat comes out, with few exceptions
_QRS_REACH_TICKS = 16
_FLAT = 1e-7
_BENDS_FROM_TICKS, _BEND_TICKS = -19, 2
_BEND_S = 0.004

EXCERPT = struct_layout(
    [
        ("wave", "f4", WAVE_TICKS),
        ("bends", "f4", BENDS),  # the source's largest second differences, to show a pace pulse
        ("height", "f4"),  # 0 if the lead does not show the beat
        ("noise", "f4"),
    ]
)


@subkernel
def cut_out(window: SignalWindow, found: Struct, lead: int, excerpt: Struct) -> None:
    """Fill in an excerpt, from no signal later than the detection's."""
    signal, column = window.clean[lead], found.tick - window.origin
    last = min(column + _AHEAD_TICKS, found.decided - window.origin)
    for tick in range(WAVE_TICKS):
        excerpt.wave[tick] = signal[min(column - PEAK + tick, last)]
    height = span(excerpt.wave, PEAK - _QRS_REACH_TICKS, PEAK + _QRS_REACH_TICKS + 1)
    excerpt.height = height if height > _FLAT and not window.missing[lead, column] else 0.0
    excerpt.noise = noise_estimate(window, lead, last)
    raw, step = window.raw[lead], max(round(_BEND_S * window.fs), 1)
    newest = samples_by(found.decided, window.fs) - window.raw_origin - step
    for part in range(BENDS):
        tick = found.tick - LAG_TICKS + _BENDS_FROM_TICKS + part * _BEND_TICKS
        first = max(samples_by(tick, window.fs) - window.raw_origin, step)
        stop = min(samples_by(tick + _BEND_TICKS, window.fs) - window.raw_origin, newest)
        bend = 0.0
        for at in range(first, stop):
            bend = max(bend, abs(raw[at - step] - 2 * raw[at] + raw[at + step]))
        excerpt.bends[part] = bend * (_BEND_S * window.fs / step) ** 2


@vector_subkernel
def shift_wave(wave: Trace, ticks: float, shifted: Trace) -> None:
    """Move a wave earlier by a fraction of ticks, with Catmull-Rom interpolation."""
    whole = int(np.floor(ticks))
    x = ticks - whole
    a, b = np.float32(x * (x * (2 - x) - 1) / 2), np.float32((x * x * (3 * x - 5) + 2) / 2)
    c, d = np.float32(x * (x * (4 - 3 * x) + 1) / 2), np.float32(x * x * (x - 1) / 2)
    first, stop = max(1 - whole, 0), min(WAVE_TICKS - 2 - whole, WAVE_TICKS)
    source, target = wave[first + whole - 1 :], shifted[first:stop]
    for at in range(len(target)):
        target[at] = a * source[at] + b * source[at + 1] + c * source[at + 2] + d * source[at + 3]
    shifted[:first], shifted[stop:] = wave[0], wave[WAVE_TICKS - 1]
