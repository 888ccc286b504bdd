"""The ``score`` command: detected beats against reference annotations."""

import json
import math
import statistics
from pathlib import Path
from typing import Annotated

import typer

from ecgstream.cli.options import (
    ConfigFile,
    MonitorFlags,
    SourceFlags,
    bed_settings,
    option_groups,
)

app = typer.Typer()

# Each figure's heading and decimals.
_COLUMNS = {
    "tp": ("TP", 0),
    "fn": ("FN", 0),
    "fp": ("FP", 0),
    "se": ("Se %", 2),
    "ppv": ("+P %", 2),
    "f1": ("F1 %", 2),
    "error_ms": ("error ms", 1),
    "delay_ms": ("delay ms", 0),
    "delay_p99_ms": ("p99 ms", 0),
}


@app.command()
@option_groups
def score(
    paths: Annotated[list[Path], typer.Argument(metavar="DIR|RECORD", show_default=False)],
    source: SourceFlags,
    monitor: MonitorFlags,
    reference: Annotated[
        str | None,
        typer.Option(metavar="EXT", help="The annotations' extension. Default: atr, fqrs or qrs."),
    ] = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print each row as JSON.")] = False,
    config: ConfigFile = None,
) -> None:
    """Compare detected beats with reference annotations."""
    from ecgstream.config import load_config
    from ecgstream.events import Beat, Heart
    from ecgstream.messages import bed_name_from
    from ecgstream.offline.analysis import monitor_recording
    from ecgstream.offline.evaluation import Evaluation, annotated_records, evaluate
    from ecgstream.scoring import FETAL_MATCH_WINDOW_S, MATCH_WINDOW_S
    from ecgstream.sources.annotations import read_reference
    from ecgstream.sources.recordings import open_recording
    from ecgstream.sources.table import read_options

    settings = bed_settings(load_config(config), "score", source, monitor)
    heart = Heart.FETAL if settings.fetal else Heart.PATIENT
    window_s = FETAL_MATCH_WINDOW_S if settings.fetal else MATCH_WINDOW_S
    print_row = _print_json if as_json else _print_columns
    results: list[Evaluation] = []
    for path in [record for each in paths for record in annotated_records(each, reference)]:
        recording = open_recording(path, read_options(settings))
        annotated = read_reference(path, reference, read_options(settings))
        beats = [
            event
            for _, events in monitor_recording(recording, settings)
            for event in events
            if isinstance(event, Beat) and event.heart is heart
        ]
        if not results and not as_json:
            print(f"{'record':<12}", *(f"{heading:>8}" for heading, _ in _COLUMNS.values()))
        results.append(evaluate(beats, annotated, recording.info.fs, window_s))
        print_row(bed_name_from(recording.name), results[-1].figures())
    print_row("gross", Evaluation.gross(results).figures())
    print_row("mean", {"f1": statistics.fmean(result.score.f1 for result in results)})


def _print_columns(name: str, figures: dict[str, float]) -> None:
    cells = []
    for key, (_, decimals) in _COLUMNS.items():
        value = figures.get(key, math.nan)
        cells.append(f"{'-':>8}" if math.isnan(value) else f"{value:8.{decimals}f}")
    print(f"{name:<12}", *cells, flush=True)


def _print_json(name: str, figures: dict[str, float]) -> None:
    known = {key: None if math.isnan(value) else round(value, 3) for key, value in figures.items()}
    print(json.dumps({"record": name, **known}), flush=True)
