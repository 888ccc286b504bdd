"""Loading the kernels before samples flow, which also refuses an unknown name early."""

import asyncio
import logging
from collections.abc import Iterable
from functools import partial

import numpy as np

from ecgstream.block import StreamInfo
from ecgstream.config import BedConfig
from ecgstream.filters.cascade import Cascade
from ecgstream.monitor import Monitor, warm_up
from ecgstream.runtime.background import in_background
from ecgstream.runtime.trace import USUAL_FILTER, Framer

log = logging.getLogger(__name__)

_USUALLY_WITHIN_S = 5.0
_FS_HZ = 500.0
_LEADS = ("a", "b")
_SECONDS = 6


def warm_stages(beds: Iterable[BedConfig]) -> None:
    """Run each distinct chain of stages on a scrap of signal."""
    chains = {
        (bed.detector, bed.fetal and bed.fetal_method, bed.filter, bed.denoise, bed.codec): bed
        for bed in beds
    }
    scrap = np.random.default_rng(0).normal(0, 0.1, (round(_SECONDS * _FS_HZ), len(_LEADS)))
    for bed in chains.values():
        Framer(StreamInfo(_FS_HZ, _LEADS), bed, "0" * 8, lambda _: None)
        if bed.filter != USUAL_FILTER:  # which the trace loads by itself
            Cascade(_FS_HZ, len(_LEADS), bed.filter, bed.mains).process(scrap)
        warm_up(bed.detector)
        if bed.fetal:
            Monitor(_FS_HZ, fetal=True, fetal_method=bed.fetal_method).process(scrap)
        if bed.denoise:
            from ecgstream.denoise import make_denoiser

            make_denoiser(bed.denoise, _FS_HZ, len(_LEADS)).process(scrap)


async def warm_in_background(beds: Iterable[BedConfig]) -> None:
    """The same, off the event loop."""
    warming = asyncio.wrap_future(in_background(partial(warm_stages, beds)))
    try:
        if not (await asyncio.wait([warming], timeout=_USUALLY_WITHIN_S))[0]:
            log.info("preparing the signal processing, which is slow only the first time")
        await warming
    finally:
        warming.cancel()
