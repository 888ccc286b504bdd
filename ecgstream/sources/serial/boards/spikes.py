"""Mending the single outliers that a damaged byte makes where no checksum catches it."""

import numpy as np

from ecgstream.block import Samples

DELAY_SAMPLES = 2
# At lower rates a real R wave can be a single sample.
LOWEST_FS_HZ = 120.0

# Our choices: a spike is taller than noise, and far steeper than the samples around it.
_LEAST_SPIKE_MV = 0.15
_TIMES_THE_SLOPE = 5.0


def mend_spikes(rows: Samples) -> tuple[Samples, int]:
    """Give all but the two rows at each end, with spikes mended, and the number of spikes.

    A spike stands out from both neighbours by far more than the signal moves around it, and takes
    the value of the nearer one. Left alone, it would be taken for a heartbeat.
    """
    outer_before, before, middle, after, outer_after = (
        rows[shift : len(rows) - 2 * DELAY_SAMPLES + shift] for shift in range(5)
    )
    nearer = np.clip(middle, np.fmin(before, after), np.fmax(before, after))
    slope = np.fmax.reduce(np.abs([before - outer_before, after - before, outer_after - after]))
    spike = np.abs(middle - nearer) > np.maximum(_TIMES_THE_SLOPE * slope, _LEAST_SPIKE_MV)
    return np.where(spike, nearer, middle), int(spike.sum())
