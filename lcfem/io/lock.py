"""The lock that keeps a second job out of an output folder."""

import errno
import fcntl
import os
from contextlib import ExitStack, suppress
from pathlib import Path
from time import sleep

from lcfem.errors import InputError
from lcfem.parallel import log

NAME = ".lcfem.lock"
_TEXT = b"An lcfem job locks this file while it writes to the folder.\n"
#: A killed rank holds the lock for a moment after its mpirun has ended, so it is tried so often, so many seconds apart.
_TRIES, _PAUSE = 40, 0.05


def lock_folder(folder: Path) -> ExitStack:
    """Lock `folder` until the result is closed, or this process dies.

    The lock is on a regular file that is open for writing, since only such a lock reaches other nodes over NFS. The
    folder itself is locked too, for lcfem 0.1, which looks only there.
    """
    for _ in range(_TRIES):
        with ExitStack() as stack:
            if _lock_directory(folder, stack) and _lock_file(folder / NAME, stack):
                return stack.pop_all()
        sleep(_PAUSE)
    raise InputError(f"{folder} is in use: another lcfem job is writing to it")


def _lock_directory(folder: Path, stack: ExitStack) -> bool:
    handle = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    stack.callback(os.close, handle)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except OSError as error:
        return not isinstance(error, BlockingIOError)
    return True


def _lock_file(path: Path, stack: ExitStack) -> bool:
    try:
        handle, created = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL, 0o666), True
    except FileExistsError:
        if path.is_symlink() or path.is_dir():
            raise InputError(f"{path} is not lcfem's, which needs that name for its lock; move it away") from None
        try:
            handle, created = os.open(path, os.O_RDWR), False
        except FileNotFoundError:
            return False
    stack.callback(os.close, handle)
    if created:
        with suppress(OSError):  # on a full disk, an empty file locks as well
            os.write(handle, _TEXT)
    try:
        fcntl.flock(handle, fcntl.LOCK_EX | fcntl.LOCK_NB)
        if not os.path.samestat(os.fstat(handle), path.stat()):  # its last holder has removed it meanwhile
            return False
    except OSError as error:
        if error.errno in (errno.EAGAIN, errno.EACCES, errno.ENOENT, errno.ESTALE):
            return False
        log.warning(f"{path.parent} cannot be locked ({error.strerror}), so a second job on it would not be refused")
    if created or os.pread(handle, len(_TEXT) + 1, 0) == _TEXT:
        stack.callback(_remove, path)
    return True


def _remove(path: Path) -> None:
    with suppress(OSError):
        path.unlink()
