"""What a ward costs: two-lead MIT-BIH beds in real time on one core, through Mosquitto.

The peer is a bare aiomqtt loop that publishes the very same messages at the same pace, and
computes nothing. A beat's lateness is its arrival at the subscriber, less its ``time`` and its
``delay_ms``. Drift is how much later the last rates arrive than the first, by the sample clock.
"""

import argparse
import asyncio
import gc
import json
import multiprocessing
import socket
import time
from concurrent.futures import ProcessPoolExecutor
from datetime import datetime
from itertools import cycle, groupby, islice
from typing import NamedTuple

import aiomqtt
import numpy as np
import psutil

from ecgstream.mqtt.connection import connect
from ecgstream.mqtt.endpoints import resolve
from ecgstream.mqtt.topics import Channel
from ecgstream.sources.replay import BLOCK_PERIOD_S
from replay.datasets import record_paths
from replay.live import MEGABYTE, Bench, bench, cpu_s

SETTLING_S = 10.0
RETAINED = (Channel.STATUS, Channel.ACTIVE)
FIRST_CORE, *OTHER_CORES = psutil.Process().cpu_affinity()


class Heard(NamedTuple):
    at: float
    topic: str
    payload: bytes

    @property
    def channel(self) -> Channel:
        return Channel(self.topic.rpartition("/")[2])


class Run(NamedTuple):
    heard: list[Heard]
    cpu_s: float
    memory_mb: float


async def listen_to_ward(setup: Bench, beds: int, seconds: float) -> Run:
    heard: list[Heard] = []

    def note(topic: str, payload: bytes, retained: bool) -> None:
        heard.append(Heard(time.time(), topic, payload))

    records = islice(cycle(record_paths("mitdb")), beds)
    tables = [{"name": f"bed-{n}", "record": str(path)} for n, path in enumerate(records)]
    async with connect(resolve(setup.url)[0], note) as connection:
        await connection.listen([("ecg/v1/#", 1)])
        with setup.ward(tables) as monitor:
            monitor.cpu_affinity([FIRST_CORE])
            while not any(message.channel is Channel.FRAMES for message in heard):
                if monitor.poll() is not None:
                    raise SystemExit("the monitor did not start")
                await asyncio.sleep(0.1)
            gc.freeze()  # or the listener's own collections would count as lateness
            await asyncio.sleep(SETTLING_S)
            heard.clear()
            before_s = cpu_s(monitor)
            await asyncio.sleep(seconds)
            used_s, memory = cpu_s(monitor) - before_s, monitor.memory_info().rss
            window = list(heard)
    return Run(window, used_s, memory / MEGABYTE)


def publish_bare(port: int, heard: list[Heard]) -> float:
    """The CPU seconds that aiomqtt alone takes to send these messages."""
    psutil.Process().cpu_affinity([FIRST_CORE])
    ticks = [
        (
            tick * BLOCK_PERIOD_S,
            [(m.topic, m.payload, m.channel.qos, m.channel in RETAINED) for m in group],
        )
        for tick, group in groupby(heard, lambda m: (m.at - heard[0].at) // BLOCK_PERIOD_S)
    ]

    async def publish() -> float:
        no_delay = [(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)]
        async with aiomqtt.Client("127.0.0.1", port, socket_options=no_delay) as client:
            began, before_s = time.monotonic(), time.process_time()
            for due_s, messages in ticks:
                await asyncio.sleep(began + due_s - time.monotonic())
                for message in messages:
                    await client.publish(*message)
            return time.process_time() - before_s

    return asyncio.run(publish())


def lateness_ms(heard: list[Heard], channel: Channel) -> list[float]:
    late = []
    for message in heard:
        if message.channel is channel:
            fields = json.loads(message.payload)
            due = datetime.fromisoformat(fields["time"]).timestamp()
            late.append((message.at - due) * 1000 - fields.get("delay_ms", 0))
    return late


def shed(heard: list[Heard]) -> int:
    latest = {m.topic: m.payload for m in heard if m.channel is Channel.STATUS}
    counters = (json.loads(payload)["counters"] for payload in latest.values())
    return sum(count for each in counters for name, count in each.items() if name.endswith("shed"))


def measure(beds: int, seconds: float) -> tuple[float, str]:
    with bench() as setup:
        run = asyncio.run(listen_to_ward(setup, beds, seconds))
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            bare_s = pool.submit(publish_bare, setup.port, run.heard).result()
    median, p99 = np.percentile(lateness_ms(run.heard, Channel.BEATS), [50, 99])
    rates = np.array_split(lateness_ms(run.heard, Channel.RATE), 10)
    wire_bytes = sum(len(message.topic) + len(message.payload) for message in run.heard)
    cells = (
        f"{beds}",
        f"{len(run.heard) / seconds:.0f}",
        f"{wire_bytes / seconds / beds / 1000:.2f}",
        f"{100 * run.cpu_s / seconds:.1f}",
        f"{100 * bare_s / seconds:.1f}",
        f"{run.cpu_s / bare_s:.2f}",
        f"{median:.0f} / {p99:.0f}",
        f"{np.median(rates[-1]) - np.median(rates[0]):+.0f}",
        f"{shed(run.heard)}",
        f"{run.memory_mb:.0f}",
    )
    return run.memory_mb, f"| {' | '.join(cells)} |"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, nargs="+", default=[20, 100, 200])
    parser.add_argument("--seconds", type=float, default=60)
    arguments = parser.parse_args()
    psutil.Process().cpu_affinity(OTHER_CORES or [FIRST_CORE])  # the broker inherits it
    print(
        "| Beds | Messages/s | kB/s a bed | CPU % | Bare loop % | Ratio "
        "| Beat lateness, median / p99 ms | Drift ms | Shed | Memory MB |\n" + "|---" * 10 + "|"
    )
    memory_mb = []
    for beds in arguments.beds:
        megabytes, row = measure(beds, arguments.seconds)
        memory_mb.append(megabytes)
        print(row, flush=True)
    if len(set(arguments.beds)) > 1:
        print(
            f"\nMemory for each further bed: {np.polyfit(arguments.beds, memory_mb, 1)[0]:.2f} MB"
        )


if __name__ == "__main__":
    main()
