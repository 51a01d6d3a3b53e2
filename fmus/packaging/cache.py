"""The folder that holds compiled binaries and the unpacked FMUs of running simulations."""

import errno
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path

import platformdirs
from filelock import FileLock

from fmus.errors import BuildError

_GRACE_SECONDS = 60  # a folder this young may have made its lock, but not yet taken it
_joined = lru_cache(maxsize=32)(Path)  # a sweep asks for the same few folders in every case


def _root() -> str:
    return os.environ.get("COSIM_CACHE") or platformdirs.user_cache_dir("cosim")


def _cache_failure(error: OSError) -> BuildError:
    return BuildError(
        f"cannot write to the cache folder {Path(_root()).absolute()} ({error.strerror}); "
        "set COSIM_CACHE to another folder"
    )


def is_full_disk(error: OSError) -> bool:
    """Returns whether an error means that there is no room left.

    Such an error seldom names its file, so whoever was writing must add the place.
    """
    return error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def cache_folder(name: str) -> Path:
    """Returns a writable folder under `COSIM_CACHE` or the user's cache folder. Raises BuildError."""
    folder = _joined(_root(), name).absolute()
    if os.access(folder, os.W_OK | os.X_OK):
        return folder
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not os.access(folder, os.W_OK):
            raise PermissionError(0, "Permission denied")
    except OSError as error:
        raise _cache_failure(error) from None
    return folder


@contextmanager
def scratch_folder() -> Iterator[Path]:
    """A temporary folder. It is in the cache, as the system's own may forbid running binaries.

    A full disk inside the block is blamed on the cache, so code that writes elsewhere must catch its own."""
    try:
        with temporary_folder(cache_folder("scratch"), "tmp") as folder:
            yield folder
    except OSError as error:
        if is_full_disk(error):
            raise _cache_failure(error) from None
        raise


@contextmanager
def temporary_folder(parent: Path, prefix: str) -> Iterator[Path]:
    """Makes a folder in `parent`, which is removed when the `with` block is left.

    If the process is killed, the next one to make a folder there removes it.
    """
    _sweep(parent.glob(f"{prefix}*"))
    folder = Path(tempfile.mkdtemp(prefix=prefix, dir=parent))
    try:
        with FileLock(folder / ".lock"):
            yield folder
    finally:
        shutil.rmtree(folder, ignore_errors=True)


def _sweep(folders: Iterator[Path]) -> None:
    """Remove what killed processes left: folders with a lock that nobody holds."""
    for folder in folders:
        with suppress(OSError):  # which includes the time-out of a lock that is held
            if (folder / ".lock").exists() and time.time() - folder.stat().st_mtime > _GRACE_SECONDS:
                with FileLock(folder / ".lock", timeout=0):
                    pass
                shutil.rmtree(folder, ignore_errors=True)
