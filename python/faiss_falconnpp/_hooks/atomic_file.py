"""Replaces a file all at once, or not at all."""

from __future__ import annotations

import errno
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO


def _copy_access(old: os.stat_result, descriptor: int) -> None:
    # Only root may give a file away, and some file systems have no owners or modes.
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(OSError):
            os.fchown(descriptor, owner, group)
    with suppress(OSError):
        os.fchmod(descriptor, stat.S_IMODE(old.st_mode))


def _sync_folder(folder: str) -> None:
    # The file is in place by now; not every folder can be opened or synced.
    with suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """Opens a new file that takes the place of `path` if the block succeeds.

    A symbolic link is followed, and an earlier file's permissions are kept. Processes
    that have the earlier file mapped go on seeing it whole.
    """
    try:
        old = os.stat(path)
    except FileNotFoundError:
        old = None
    final = os.path.realpath(path)
    # A pipe, a device, or a file that is open but has no name any more.
    if old is not None and not os.path.isfile(final):
        with open(path, "wb") as stream:
            yield stream
        return
    if old is not None and not os.access(final, os.W_OK):
        raise PermissionError(errno.EACCES, os.strerror(errno.EACCES), path)

    folder, name = os.path.split(final)
    temporary = os.path.join(folder, f".{name[:48]}.{os.urandom(6).hex()}.tmp")
    mode = 0o666 if old is None else 0o600
    descriptor = os.open(temporary, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode)
    try:
        with open(descriptor, "wb") as file:
            if old is not None:
                _copy_access(old, descriptor)
            yield file
            file.flush()
            os.fsync(descriptor)
        os.replace(temporary, final)
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise
    _sync_folder(folder)
