"""The ``record`` subscriber."""

from pathlib import Path
from typing import Annotated

import typer

from ecgstream.cli.options import BedFilter, BrokerFlags, ConfigFile, WaitForBroker, option_groups

app = typer.Typer()


@app.command()
@option_groups
def record(
    directory: Annotated[Path, typer.Argument(metavar="DIR", show_default=False)],
    *,
    bed: BedFilter = None,
    wait: WaitForBroker = False,
    broker: BrokerFlags,
    config: ConfigFile = None,
) -> None:
    """Record the beds on a broker. DIR gets hourly WFDB records, with beats and alarms."""
    from ecgstream.clients.recorder import WardRecorder
    from ecgstream.mqtt.subscriber import Subscriber
    from ecgstream.mqtt.topics import Channel
    from ecgstream.runtime.signals import run_until_signalled
    from ecgstream.store.files import scratch_folder

    subscriber = Subscriber(
        broker.settings(config),
        beds=bed or (),
        channels=(Channel.FRAMES, Channel.BEATS),
        wait=wait or None,
        all_events=True,
        reconcile=True,
    )
    scratch_folder(directory).cleanup()  # refuse a folder that takes no files now, not later
    run_until_signalled(WardRecorder(directory).run(subscriber))
