"""The beds of one process, on one link to the broker."""

import asyncio
import gc
import logging
import math
import sys
from contextlib import closing

from ecgstream.config import BedConfig, Config, state_folder
from ecgstream.errors import EcgStreamError, InputError
from ecgstream.messages import Counters, check_bed_name
from ecgstream.mqtt.bed_publisher import Outlet
from ecgstream.mqtt.endpoints import resolve
from ecgstream.mqtt.publisher import Publisher
from ecgstream.runtime.bed import HEARTBEAT_S, Bed
from ecgstream.runtime.sources import make_source
from ecgstream.runtime.warming import check_names, warm_in_background
from ecgstream.sources.base import LiveSource
from ecgstream.sources.replay import TICK_S, Metronome
from ecgstream.store.outbox import Outbox

log = logging.getLogger(__name__)

CROWDED_FROM_BEDS = 33
# Groups take turns within a tick, so that a beat does not wait for the whole ward to be served.
_BEDS_A_GROUP = 60
_THREAD_TURN_S = 0.0005
_PHASES = round(HEARTBEAT_S / TICK_S)


def _favour_the_event_loop() -> None:
    gc.freeze()  # or each full collection would walk all the libraries' objects
    # The loop gives up the interpreter at every socket call, and a busy thread then keeps it
    # for this long.
    sys.setswitchinterval(_THREAD_TURN_S)


class Ward:
    """Runs a configuration's beds. Making one opens their recordings, and refuses bad ones.

    With ``patient``, a port that does not open is an alarm, rather than an error.
    """

    def __init__(self, config: Config, *, patient: bool = True) -> None:
        check_names(config.bed)
        self._config = config
        self._patient = patient
        self._endpoints = resolve(config.broker)
        groups = math.ceil(len(config.bed) / _BEDS_A_GROUP)
        self._metronomes = [Metronome(TICK_S * group / groups) for group in range(groups)]
        self._sources = [
            self._make_source(bed, self._metronomes[index // _BEDS_A_GROUP])
            for index, bed in enumerate(config.bed)
        ]
        self._beds: list[Bed] = []
        self._failures: list[EcgStreamError] = []

    async def prepare(self) -> None:
        """Load the kernels. The first time after installing, that means compiling them."""
        await warm_in_background(self._config.bed)

    def counters(self) -> dict[str, Counters]:
        """Each bed's counters, as of its last heartbeat."""
        return {bed.name: bed.counters for bed in self._beds}

    async def run(self) -> None:
        """Return when every source has ended. If a bed failed for good, raise its error then."""
        names = [bed.name for bed in self._config.bed]
        brokers = " ".join(sorted(map(str, self._endpoints)))
        folder, capacity = state_folder() / "outbox", self._config.outbox_size
        with closing(Outbox(folder, brokers, names, capacity)) as outbox:
            publisher = Publisher(self._endpoints, outbox)
            self._make_beds(publisher)
            _favour_the_event_loop()
            try:
                async with publisher:
                    await self._run_beds()
            finally:
                if outbox and not outbox.problem:
                    log.warning(
                        "%d beats and alarms have not reached the broker: they wait in %s "
                        "for the next run",
                        *(len(outbox), folder),
                    )
                elif outbox:
                    log.warning("%d beats and alarms never reached the broker", len(outbox))
        if self._failures:
            raise self._failures[0]

    def _make_source(self, bed: BedConfig, metronome: Metronome) -> LiveSource:
        check_bed_name(bed.name)
        try:
            return make_source(bed, metronome)
        except InputError as error:
            if len(self._config.bed) == 1:
                raise
            raise InputError(f"bed {bed.name}: {error}") from error

    def _make_beds(self, publisher: Publisher) -> None:
        crowded = len(self._sources) >= CROWDED_FROM_BEDS
        for index, (config, source) in enumerate(zip(self._config.bed, self._sources, strict=True)):
            outlet = Outlet(publisher, config.name, paced=config.speed != "max")
            # Out of step, the beds do not all send their frames and rates in the same tick.
            stagger_s = index % _PHASES * TICK_S
            bed = Bed(config, source, outlet, stagger_s, crowded=crowded, patient=self._patient)
            self._beds.append(bed)
            # A connection has one will. After a failover, the old broker would tell it wrongly.
            if len(self._sources) == len(self._endpoints) == 1:
                publisher.will = outlet.will

    async def _run_beds(self) -> None:
        async with asyncio.TaskGroup() as group:
            beating = group.create_task(self._beat())
            running = [group.create_task(self._run_bed(bed)) for bed in self._beds]
            await asyncio.wait(running)
            beating.cancel()

    async def _run_bed(self, bed: Bed) -> None:
        try:
            await bed.run()
        except EcgStreamError as error:
            self._failures.append(error)
            if len(self._beds) > 1:
                log.error("%s: no longer monitored: %s", bed.name, error)

    async def _beat(self) -> None:
        metronome = self._metronomes[0]
        beaten = round(await metronome.tick() / TICK_S)
        while True:
            tick = round(await metronome.tick() / TICK_S)
            for missed in range(max(beaten, tick - _PHASES), tick):
                for bed in self._beds[missed % _PHASES :: _PHASES]:
                    bed.heartbeat()
            beaten = tick
