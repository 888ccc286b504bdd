"""What a beat looks like in one lead, alone and beside the beats before it."""

import numpy as np

from ecgstream.beats.labels.clusters import (
    CLUSTER,
    CLUSTERS,
    CORE,
    CORE_TICKS,
    Clusters,
    absorb,
    behaviour_gain,
    core_level,
    distance,
    home_for,
    match,
    match_all,
    merge_wave,
)
from ecgstream.beats.labels.excerpt import BENDS, PEAK, WAVE_TICKS, shift_wave
from ecgstream.beats.labels.kinds import KIND_COUNT, NORMAL, VENTRICULAR
from ecgstream.beats.morphology import contrast, sample_wave, upright_scale
from ecgstream.beats.window import Trace
from ecgstream.dsp.jit import Struct, struct_layout, subkernel, vector_subkernel
from ecgstream.dsp.network import Vector, series

SLOTS = CLUSTERS + 2
"""After a lead's clusters come its last beat, and the mean of its normal beats' P waves."""
LAST_BEAT, _SINUS = CLUSTERS, CLUSTERS + 1
_P_WAVE, _P_WAVE_TICKS = PEAK - 36, 28
_QRS, _QRS_TICKS = PEAK - 10, 21
_GAIN = 0.06
_TINY = 1e-20

SHAPE_FEATURES = (
    *series("wave", 36),
    *series("wave_before", 12),
    *series("usual_wave", 16),
    *series("difference", 16),
    *series("p_wave", 14),
    *series("sinus_p_wave", 7),
    *series("bends", BENDS),
    *(f"{other}_match[{index}]" for other in ("own", "usual", "last") for index in range(3)),
    "normal_mismatch",
    "ventricular_mismatch",
    "is_usual",
    "own_beats",
    "own_share",
    "own_usual_share",
    *series("own_kinds", KIND_COUNT),
    *series("own_behaviour", 6),
    *series("usual_behaviour", 6),
    "usual_share",
    "usual_normal",
    "mismatch_vs_typical",
    "typical_mismatch",
    "slope_mismatch",
    "slope_mismatch_vs_typical",
    *series("width", 3),
    *series("width_vs_usual", 3),
    "p_wave_match",
    "last_p_wave_match",
    "typical_p_wave_match",
    "p_wave_error_vs_typical",
    "p_wave_size",
    "sinus_p_wave_size",
    "height_vs_noise",
    "height_vs_usual",
)

LEAD = struct_layout(
    [
        ("aligned", "f4", WAVE_TICKS),  # the newest beat, in step with a cluster
        ("own", "i8"),  # the cluster nearest to it
        ("usual", "i8"),
        ("last", "i8"),  # the cluster that the beat before it joined
        ("normal_beats", "f8"),
        ("newest", "f8", 4),  # its mismatch, that of its slopes, and its P wave's match and error
        ("typical", "f8", 4),  # the same for normal beats
        ("usual_height", "f8"),
    ]
)
_MISMATCH, _SLOPE_MISMATCH, _P_MATCH, _P_ERROR = range(4)


def new_clusters(leads: int) -> Clusters:
    """A row of ``SLOTS`` for each lead."""
    return np.zeros((leads, SLOTS), CLUSTER)


@subkernel
def describe_shape(excerpt: Struct, lead: Struct, clusters: Clusters, row: Struct) -> None:
    """Fill in ``SHAPE_FEATURES``."""
    wave = excerpt.wave[:]
    lead.own, lead.usual = match_all(wave, clusters[:CLUSTERS])
    usual, last = clusters[lead.usual], clusters[LAST_BEAT]
    match(wave, last)
    level, scale = upright_scale(wave, PEAK)
    sample_wave(wave, PEAK - 15, 1, level, scale, row.wave[:])
    sample_wave(wave, PEAK - 51, 3, level, scale, row.wave_before[:])
    for part in range(BENDS):
        row.bends[part] = 2 * contrast(
            excerpt.bends[part], 0.1 * excerpt.height + 3 * excerpt.noise
        )
    row.height_vs_noise = 2 * contrast(excerpt.height, 60 * excerpt.noise)
    row.height_vs_usual = 3 * contrast(excerpt.height, lead.usual_height or excerpt.height)
    _describe_clusters(lead, clusters, row)
    shift_wave(wave, usual.shift, lead.aligned[:])
    _describe_complex(lead, usual.wave[:] if usual.beats else wave, scale, row)
    _describe_p_wave(lead, clusters, excerpt.height * np.sign(scale), row)


@subkernel
def learn_shape(
    excerpt: Struct, lead: Struct, clusters: Clusters, kinds: Vector, timing: tuple[float, float]
) -> None:
    """Take in the beat just described, with its interval and its prematurity."""
    interval_s, prematurity = timing
    if kinds[NORMAL] > 0.5:
        lead.normal_beats += 1
        gain = max(_GAIN, 1 / lead.normal_beats)
        merge_wave(clusters[_SINUS], lead.aligned[:], gain)
        lead.usual_height += gain * (excerpt.height - lead.usual_height)
        if lead.normal_beats > 1:
            gain = max(_GAIN, 1 / (lead.normal_beats - 1))
            for index in range(len(lead.typical)):
                lead.typical[index] += gain * (lead.newest[index] - lead.typical[index])
    before = clusters[lead.last]
    if before.beats:
        before.pause += behaviour_gain(before) * (prematurity - before.pause)
    lead.last = home_for(clusters[:CLUSTERS], lead.own, lead.usual)
    home = clusters[lead.last]
    shift_wave(excerpt.wave[:], home.shift, lead.aligned[:])
    p_wave_match = _compare_p_waves(lead.aligned[:], home.wave[:])[0] if home.beats else 0.0
    absorb(clusters[:CLUSTERS], lead.last, lead.aligned[:], kinds, interval_s)
    home.prematurity += behaviour_gain(home) * (prematurity - home.prematurity)
    home.p_wave_match += behaviour_gain(home) * (p_wave_match - home.p_wave_match)
    merge_wave(clusters[LAST_BEAT], excerpt.wave[:], 1.0)


@subkernel
def _describe_clusters(lead: Struct, clusters: Clusters, row: Struct) -> None:
    own, usual = clusters[lead.own], clusters[lead.usual]
    _describe_match(own, row.own_match[:])
    _describe_match(usual, row.usual_match[:])
    _describe_match(clusters[LAST_BEAT], row.last_match[:])
    normal = ventricular = 2.0
    for cluster in clusters[:CLUSTERS]:
        if cluster.kinds[VENTRICULAR] > 0.5:
            ventricular = min(ventricular, distance(cluster))
        elif cluster.usual_share > 0.1 * usual.usual_share:
            normal = min(normal, distance(cluster))
    row.normal_mismatch = 2 * contrast(normal, 0.1)
    row.ventricular_mismatch = 2 * contrast(ventricular, 0.1)
    # What a cluster has done says less of a beat the less the beat is like it.
    relevance = 1 / (1 + (distance(own) / 0.15) ** 2)
    row.is_usual = relevance * (lead.own == lead.usual)
    row.own_beats = relevance * own.beats / (own.beats + 5)
    row.own_share = relevance * np.sqrt(own.share)
    row.own_usual_share = relevance * own.usual_share / (usual.usual_share + _TINY)
    for kind in range(KIND_COUNT):
        row.own_kinds[kind] = row.own_beats * own.kinds[kind]
    _describe_behaviour(own, relevance, row.own_behaviour[:])
    _describe_behaviour(usual, 1.0, row.usual_behaviour[:])
    row.usual_share, row.usual_normal = np.sqrt(usual.usual_share), usual.kinds[NORMAL]
    lead.newest[_MISMATCH] = min(distance(usual), 0.5)
    row.mismatch_vs_typical = 2 * contrast(distance(usual), 4 * lead.typical[_MISMATCH] + 0.004)
    row.typical_mismatch = 2 * contrast(lead.typical[_MISMATCH], 0.04)


@subkernel
def _describe_match(cluster: Struct, out: Vector) -> None:
    out[0] = cluster.correlation
    out[1] = 2 * contrast(1 - cluster.correlation, 0.06)
    out[2] = 3 * contrast(cluster.size, 1.0) if cluster.power else 0.0


@subkernel
def _describe_behaviour(cluster: Struct, weight: float, out: Vector) -> None:
    out[0], out[1] = 2 * weight * cluster.prematurity, 2 * weight * cluster.pause
    out[2] = 2 * weight * contrast(cluster.interval_s, 0.6)
    out[3] = 2 * weight * contrast(cluster.scatter, 0.02)
    out[4] = 2 * weight * cluster.p_wave_match
    out[5] = 2 * weight * contrast(cluster.mismatch, 0.02)


@subkernel
def _describe_complex(lead: Struct, usual: Trace, scale: float, row: Struct) -> None:
    """The QRS against the usual one."""
    wave = lead.aligned[:]
    usual_level = core_level(usual[CORE:])
    level = core_level(wave[CORE:]) - usual_level
    sample_wave(usual, CORE, 2, usual_level, scale, row.usual_wave[:])
    for part in range(CORE_TICKS // 2):
        at = CORE + 2 * part
        difference = (wave[at] - usual[at] + wave[at + 1] - usual[at + 1] - 2 * level) * scale
        row.difference[part] = difference / (0.4 + 0.4 * abs(difference))
    own_width, usual_width = _widths(wave), _widths(usual)
    for index in range(len(own_width)):
        row.width[index] = 4 * contrast(own_width[index], 1.0)
        row.width_vs_usual[index] = 6 * contrast(own_width[index], usual_width[index])
    overlap = power = usual_power = 0.0
    for at in range(_QRS, _QRS + _QRS_TICKS):
        slope, usual_slope = wave[at + 1] - wave[at], usual[at + 1] - usual[at]
        overlap += slope * usual_slope
        power += slope * slope
        usual_power += usual_slope * usual_slope
    mismatch = max(1 - overlap / np.sqrt(power * usual_power + _TINY), 0.0)
    lead.newest[_SLOPE_MISMATCH] = min(mismatch, 0.5)
    row.slope_mismatch = 2 * contrast(mismatch, 0.1)
    typical = 4 * lead.typical[_SLOPE_MISMATCH] + 0.004
    row.slope_mismatch_vs_typical = 2 * contrast(mismatch, typical)


@vector_subkernel
def _widths(wave: Trace) -> tuple[float, float, float]:
    """Height over slope, and two lengths of the steep part. Each is near 1 at about 120 ms."""
    level = core_level(wave[CORE:])
    power = travel = energy = steepest = first = second = _TINY
    for tick in range(CORE_TICKS):
        slope = abs(wave[CORE + tick + 1] - wave[CORE + tick])
        power += (wave[CORE + tick] - level) ** 2
        travel += slope
        steepest = max(steepest, slope)
        energy += slope * slope
        first += slope * slope * tick
        second += slope * slope * tick * tick
    spread = np.sqrt(max(second / energy - (first / energy) ** 2, 0.0))
    return np.sqrt(power / energy) / 2.5, travel / steepest / 8, spread / 4.5


@subkernel
def _describe_p_wave(lead: Struct, clusters: Clusters, height: float, row: Struct) -> None:
    """``height`` is the QRS's, and negative if it points down."""
    wave, sinus = lead.aligned[:], clusters[_SINUS].wave[:]
    match, power, sinus_power = _compare_p_waves(wave, sinus)
    error = (power + sinus_power) * (1 - match) / (height * height)
    lead.newest[_P_MATCH], lead.newest[_P_ERROR] = match, min(error, 0.3)
    row.p_wave_match, row.typical_p_wave_match = 2 * match, 2 * lead.typical[_P_MATCH]
    row.last_p_wave_match = _compare_p_waves(wave, clusters[LAST_BEAT].wave[:])[0]
    row.p_wave_error_vs_typical = 2 * contrast(error, 3 * lead.typical[_P_ERROR] + 1e-4)
    row.p_wave_size = 2 * contrast(power, 0.02 * height * height)
    row.sinus_p_wave_size = 2 * contrast(sinus_power, 0.02 * height * height)
    scale = np.sign(height) / (2 * np.sqrt(sinus_power / _P_WAVE_TICKS) + 0.04 * abs(height))
    for shown, step, out in ((wave, 2, row.p_wave[:]), (sinus, 4, row.sinus_p_wave[:])):
        level = shown[_P_WAVE : _P_WAVE + _P_WAVE_TICKS].sum() / _P_WAVE_TICKS
        sample_wave(shown, _P_WAVE, step, level, scale / 2, out)


@vector_subkernel
def _compare_p_waves(one: Trace, other: Trace) -> tuple[float, float, float]:
    """How alike they are, 1 for the same shape and size, and their powers. Trends are left out."""
    sum_a = sum_b = tilt_a = tilt_b = power_a = power_b = overlap = 0.0
    for tick in range(_P_WAVE_TICKS):
        a, b, x = one[_P_WAVE + tick], other[_P_WAVE + tick], tick - (_P_WAVE_TICKS - 1) / 2
        sum_a, sum_b, tilt_a, tilt_b = sum_a + a, sum_b + b, tilt_a + a * x, tilt_b + b * x
        power_a, power_b, overlap = power_a + a * a, power_b + b * b, overlap + a * b
    count, moment = _P_WAVE_TICKS, _P_WAVE_TICKS * (_P_WAVE_TICKS**2 - 1) / 12
    power_a = max(power_a - sum_a * sum_a / count - tilt_a * tilt_a / moment, 0.0)
    power_b = max(power_b - sum_b * sum_b / count - tilt_b * tilt_b / moment, 0.0)
    overlap -= sum_a * sum_b / count + tilt_a * tilt_b / moment
    return max(min(2 * overlap / (power_a + power_b + _TINY), 1.0), -1.0), power_a, power_b
