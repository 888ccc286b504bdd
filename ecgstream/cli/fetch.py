"""``fetch``: download a PhysioNet database."""

import logging
from pathlib import Path
from typing import Annotated

import typer

app = typer.Typer()
_log = logging.getLogger(__name__)


@app.command()
def fetch(
    database: Annotated[
        str, typer.Argument(metavar="DATABASE", help="Such as mitdb, mitdb/1.0.0 or mitdb/100.")
    ],
    to: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where to put it. Default: the cache.")
    ] = None,
) -> None:
    """Download a PhysioNet database, or one record. Prints where it is."""
    from ecgstream.formats.download_progress import download_progress
    from ecgstream.formats.physionet import Database, split_spec

    name, version, record = split_spec(database)
    with download_progress() as progress:
        source = Database(name, version, progress, to)
        records = [record] if record else source.records()
        for number, each in enumerate(records, 1):
            source.fetch_record(each)
            _log.info("record %d of %d: %s", number, len(records), each)
    print(source.folder / record)
