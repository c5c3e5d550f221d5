"""The cache of compiled code, safe against concurrent and killed jobs."""

import fcntl
import os
import shlex
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from lcfem.errors import RunError


def cache_folder(name: str) -> Path:
    """A writable folder under $XDG_CACHE_HOME/lcfem, or under a private temporary folder if there is none."""
    with suppress(OSError, RuntimeError):
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "lcfem" / name
        folder.mkdir(parents=True, exist_ok=True)
        if os.access(folder, os.W_OK):
            return folder
    private = Path(tempfile.gettempdir()) / f"lcfem-{os.getuid()}"
    private.mkdir(mode=0o700, exist_ok=True)
    if private.lstat().st_uid != os.getuid():
        raise RunError(f"{private} belongs to another user; set XDG_CACHE_HOME to a folder that you can write")
    (private / name).mkdir(exist_ok=True)
    return private / name


@contextmanager
def locked(folder: Path) -> Iterator[bool]:
    """Hold `folder` against other processes, and give whether its file system can do that.

    The lock is on a regular file that is open for writing, since only such a lock reaches other nodes over NFS.
    The folder itself is locked too, for lcfem 0.1, which looks only there. Both locks end with their holder.
    """
    with ExitStack() as stack:
        with suppress(OSError):
            directory = os.open(folder, os.O_RDONLY)
            stack.callback(os.close, directory)
            fcntl.flock(directory, fcntl.LOCK_EX)
        try:
            handle = _open_shared(folder / ".lock")
            stack.callback(os.close, handle)
            fcntl.flock(handle, fcntl.LOCK_EX)
            held = True
        except OSError:
            held = False
        yield held


def _open_shared(path: Path) -> int:
    """Open a lock file, which whoever may write to its folder may write too."""
    try:
        handle = os.open(path, os.O_RDWR | os.O_CREAT | os.O_EXCL)
    except FileExistsError:
        return os.open(path, os.O_RDWR | os.O_NOFOLLOW)
    with suppress(OSError):
        os.fchmod(handle, path.parent.stat().st_mode & 0o666)
    return handle


def compiler() -> list[str]:
    """The command line that starts the C compiler."""
    command = shlex.split(os.environ.get("CC", "")) or [next(filter(shutil.which, ("cc", "gcc", "clang")), "cc")]
    if not shutil.which(command[0]):
        raise RunError(
            f"no C compiler ({command[0]}) was found, and lcfem compiles its forms when it first meets them. "
            "Install one (Debian and Ubuntu: apt install gcc libc6-dev), or name it in $CC"
        )
    return command
