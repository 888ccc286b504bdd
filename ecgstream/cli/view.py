"""The ``view`` command."""

from pathlib import Path
from typing import Annotated

import typer

from ecgstream.cli.options import BrokerFlags, ConfigFile, option_groups
from ecgstream.errors import InputError

app = typer.Typer()


@app.command()
@option_groups
def view(
    broker: BrokerFlags,
    view_host: Annotated[
        str | None,
        typer.Option(
            metavar="ADDRESS", help="Where to listen. Default: 127.0.0.1. Any other needs a login."
        ),
    ] = None,
    view_port: Annotated[
        int | None,
        typer.Option(
            metavar="PORT", min=0, max=65535, help="Default: 5006, or any if it is in use."
        ),
    ] = None,
    view_password_file: Annotated[
        Path | None,
        typer.Option(
            metavar="FILE", help="Holds the login's password. Default: $ECGSTREAM_VIEW_PASSWORD."
        ),
    ] = None,
    view_cert_file: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Serve HTTPS, with the chain and key in this PEM file."),
    ] = None,
    config: ConfigFile = None,
) -> None:
    """Serve the central station for all the beds on a broker."""
    import asyncio

    from ecgstream.config import load_config
    from ecgstream.runtime.signals import run_until_signalled

    settings = load_config(config)
    broker_settings = broker.settings(settings)
    password = _read_password(view_password_file) if view_password_file else None

    async def serve() -> None:
        from ecgstream.view.server import serve_view

        async with serve_view(
            broker_settings,
            settings.view.host if view_host is None else view_host,
            settings.view.port if view_port is None else view_port,
            password=password,
            certificate=view_cert_file or settings.view.cert_file,
            wait=None,
        ) as address:
            print(f"Live view: {address}", flush=True)
            await asyncio.Event().wait()

    run_until_signalled(serve())


def _read_password(path: Path) -> str:
    try:
        password = path.read_text(encoding="utf-8").rstrip("\r\n")
    except UnicodeDecodeError:
        raise InputError(f"the password file {path} is not UTF-8 text") from None
    if not password:
        raise InputError(f"the password file {path} is empty")
    return password
