"""A day of monitoring at full speed, through Mosquitto: memory, open files and lost messages.

The bed loops MIT-BIH record 232, whose pauses keep the alarms busy.
"""

import argparse
import asyncio
from collections import Counter

import psutil

from ecgstream.messages import Message, Status
from ecgstream.mqtt.subscriber import Subscriber
from ecgstream.mqtt.watch import Hole
from replay.datasets import DATA
from replay.live import MEGABYTE, Bench, bench

ROWS = 8


async def soak(setup: Bench, hours: float) -> None:
    record = str(DATA / "mitdb" / "232")
    bed = {"name": "soak", "record": record, "loop": True, "speed": "max", "duration": hours * 3600}
    counts: Counter[str] = Counter()
    row = 0
    print("| Hours | Monitor MB | Open files | Subscriber MB |\n|---|---|---|---|")
    async with Subscriber(setup.url) as subscriber:
        with setup.ward([bed]) as monitor:
            async for item in subscriber:
                match item:
                    case Message(body=Status(state="offline")):
                        break
                    case Message(body=Status(t=t)) if t >= (row + 0.5) * hours * 3600 / ROWS:
                        row += 1
                        theirs, ours = (
                            each.memory_info().rss / MEGABYTE
                            for each in (monitor, psutil.Process())
                        )
                        print(
                            f"| {t / 3600:.1f} | {theirs:.1f} | {monitor.num_fds()} | {ours:.1f} |"
                        )
                    case Message():
                        counts[item.type] += 1
                    case Hole():
                        counts["missing"] += len(item.missing)
    print(f"\n{counts['beat']} beats, {counts['alarm']} alarms, {counts['missing']} missing")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    with bench() as setup:
        asyncio.run(soak(setup, parser.parse_args().hours))


if __name__ == "__main__":
    main()
