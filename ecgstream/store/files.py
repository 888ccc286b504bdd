"""Writing files so that a failure leaves nothing half-written and nothing lost."""

import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from ecgstream.errors import InputError


@contextmanager
def staged(*targets: Path, overwrite: bool = False) -> Iterator[Path]:
    """Give a folder in which to write files named as ``targets``, and move them there on success.

    The targets share one folder, which is made if need be. They appear in the order given.
    """
    for target in targets:
        if target.exists() and not target.is_file():
            raise InputError(f"{target} is not a regular file: give the name of a file to write")
        if target.exists() and not overwrite:
            raise InputError(f"{target} already exists: choose another name, or pass --force")
    folder = targets[0].parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = tempfile.TemporaryDirectory(prefix=".ecgstream-", dir=folder)
    except OSError as error:
        raise InputError(f"cannot write in the folder {folder}: {error.strerror}") from None
    with staging as name:
        yield Path(name)
        for target in targets:
            Path(name, target.name).replace(target)


def write_at(descriptor: int, offset: int, data: bytes) -> None:
    """Hand all of ``data`` to the operating system, where it outlives this process."""
    os.lseek(descriptor, offset, os.SEEK_SET)
    while data:
        data = data[os.write(descriptor, data) :]
