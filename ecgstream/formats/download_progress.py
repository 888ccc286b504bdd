"""Showing downloads on stderr."""

from collections.abc import Iterator
from contextlib import contextmanager

from rich import progress
from rich.console import Console

from ecgstream.formats.physionet import Progress


@contextmanager
def download_progress() -> Iterator[Progress]:
    """A bar for the file under way on a terminal, and a line for each file that is begun."""
    console = Console(stderr=True, markup=False, highlight=False)
    bar = progress.Progress(
        progress.BarColumn(),
        progress.DownloadColumn(),
        progress.TransferSpeedColumn(),
        console=console,
        transient=True,
        redirect_stdout=False,
        disable=not console.is_terminal,
    )
    task = bar.add_task("")
    current = None

    def report(name: str, done: int, total: int | None) -> None:
        nonlocal current
        if name != current:
            current = name
            console.print(f"downloading {name}" + (f" ({total:,} bytes)" if total else ""))
            bar.reset(task, total=total)
            bar.start()
        bar.update(task, completed=done)

    try:
        yield report
    finally:
        bar.stop()
