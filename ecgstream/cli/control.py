"""Commands that show or change a running bed: limits, standby and label."""

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ecgstream.cli.options import BedArgument, BrokerFlags, ConfigFile, option, option_groups
from ecgstream.errors import InputError, printable

if TYPE_CHECKING:
    from ecgstream.messages import Status

app = typer.Typer()

_USUAL_STANDBY_MINUTES = 15.0


@app.command()
@option_groups
def limits(
    bed: BedArgument,
    changes: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[NAME=VALUE]...",
            help="A limit, as hr_low=45; or a condition, as pause=off or pause=on.",
            show_default=False,
        ),
    ] = None,
    *,
    reset: Annotated[bool, option("--reset", None, "Go back to the configured limits.")] = False,
    broker: BrokerFlags,
    config: ConfigFile = None,
) -> None:
    """Show or change a bed's alarm limits, and switch lesser alarms off or on."""
    values, switches = _parse_changes(changes or [])
    command = {"action": "limits", "limits": values, "switch": switches, "reset": reset}
    status = _ask(broker, config, bed, command if changes or reset else None)
    for name, value in status.limits.by_name().items():
        typer.echo(printable(f"{name}={value:g}"))
    for name in status.alarms_off:
        typer.echo(printable(f"{name}=off"))


@app.command()
@option_groups
def standby(
    bed: BedArgument,
    *,
    minutes: Annotated[
        float | None, option("--minutes", "N", "For at most this long. Default: 15.")
    ] = None,
    end: Annotated[bool, option("--end", None, "Monitor again now.")] = False,
    broker: BrokerFlags,
    config: ConfigFile = None,
) -> None:
    """Stop a bed's alarms while its patient is away. It ends by itself when an ECG returns."""
    if end and minutes is not None:
        raise InputError("--end ends a standby now: leave out --minutes")
    if minutes is not None and not 0 < minutes < math.inf:
        raise InputError(f"--minutes must be above zero, not {minutes:g}")
    standby_s = 0.0 if end else 60 * (minutes or _USUAL_STANDBY_MINUTES)
    status = _ask(broker, config, bed, {"action": "standby", "standby_s": standby_s})
    if status.standby_s is None:
        typer.echo(f"{bed}: monitored")
    else:
        typer.echo(f"{bed}: in standby, with no alarms, for up to {status.standby_s / 60:.3g} min")


@app.command()
@option_groups
def label(
    bed: BedArgument,
    text: Annotated[
        str | None,
        typer.Argument(metavar="[TEXT]", help="An empty one removes it.", show_default=False),
    ] = None,
    *,
    broker: BrokerFlags,
    config: ConfigFile = None,
) -> None:
    """Show or change the text beside a bed's name."""
    from ecgstream.messages import check_label

    command = None if text is None else {"action": "label", "label": check_label(text)}
    typer.echo(printable(f"{bed}: {_ask(broker, config, bed, command).label or 'no label'}"))


def _parse_changes(changes: list[str]) -> tuple[dict[str, float], dict[str, bool]]:
    values, switches = {}, {}
    for change in changes:
        name, _, value = change.partition("=")
        name, value = name.strip().replace("-", "_"), value.strip().lower()
        if value in ("on", "off"):
            switches[name] = value == "on"
            continue
        try:
            values[name] = float(value)
        except ValueError:
            values[name] = math.nan
        if not math.isfinite(values[name]):
            raise InputError(f"a change is NAME=NUMBER, NAME=off or NAME=on, not {change!r}")
    return values, switches


def _ask(
    broker: BrokerFlags, config: Path | None, bed: str, command: dict[str, Any] | None
) -> "Status":
    """The bed's status, after the command if there is one."""
    from ecgstream.clients.commands import change_settings, read_status
    from ecgstream.runtime.signals import run_until_signalled

    settings = broker.settings(config)
    asking = change_settings(settings, bed, **command) if command else read_status(settings, bed)
    if (status := run_until_signalled(asking)) is None:
        raise typer.Exit
    return status
