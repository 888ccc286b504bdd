"""All that a monitoring command runs: the local broker, the beds, the metrics and a companion."""

import asyncio
import logging
from collections.abc import Callable, Coroutine
from contextlib import AsyncExitStack
from typing import Any

from ecgstream.config import Config
from ecgstream.mqtt.embedded import LocalBroker
from ecgstream.mqtt.endpoints import resolve
from ecgstream.runtime.processes import Wards, worker_count
from ecgstream.runtime.ward import CROWDED_FROM_BEDS, Ward

log = logging.getLogger(__name__)

_EMBEDDED_BROKER_BEDS = 32


async def run_station(
    config: Config,
    *,
    patient: bool = True,
    companion: Callable[[], Coroutine[Any, Any, None]] | None = None,
) -> None:
    """Monitor a configuration's beds until they end or this is cancelled.

    ``companion``, such as the live view, runs beside them. If it raises, they are stopped.
    ``patient`` is as for ``Ward``.
    """
    workers = worker_count(config)
    # Showing a large ward costs as much as monitoring it, and no alarm should wait for that.
    apart = workers > 1 or (companion is not None and len(config.bed) >= CROWDED_FROM_BEDS)
    ward = Wards(config, workers) if apart else Ward(config, patient=patient)
    async with AsyncExitStack() as stack:
        if config.metrics_port is not None:
            from ecgstream.runtime.metrics import serve_metrics

            stack.enter_context(
                serve_metrics(config.metrics_host, config.metrics_port, ward.counters)
            )
        local = None
        if not config.broker.url:
            local = await stack.enter_async_context(LocalBroker(resolve(config.broker)[0]))
            if local.is_own and len(config.bed) > _EMBEDDED_BROKER_BEDS:
                log.warning("the embedded broker is too slow for so many beds: give --broker")
        await ward.prepare()
        if local:
            await local.joined()
        await _first_to_end(ward.run(), *([companion()] if companion else []))


async def _first_to_end(*coroutines: Coroutine[Any, Any, None]) -> None:
    """Run until one ends, then stop the others in their order. Raises the first error."""
    tasks = [asyncio.create_task(coroutine) for coroutine in coroutines]
    try:
        await asyncio.wait(tasks, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for task in tasks:
            task.cancel()
            await asyncio.wait([task])
    errors = [task.exception() for task in tasks if not task.cancelled()]
    for error in filter(None, errors):
        raise error
