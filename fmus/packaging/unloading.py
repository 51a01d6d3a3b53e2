"""Lets a process that has loaded pythonfmu's Linux binary end cleanly.

At exit that binary releases a shared pointer twice: as a static object, and again when it is unloaded. This
corrupts the heap, and now and then aborts the process. Emptying the pointer beforehand makes both harmless.
"""

import atexit
import ctypes
import os
import sys
from contextlib import suppress
from pathlib import Path

_RELEASED: set[int | None] = set()  # the addresses of the functions that will be called


def release_at_exit(binary: Path) -> None:
    """Has a loaded pythonfmu binary empty its pointer when Python ends, once for each binary."""
    # Without arguments, Python was started by a host or by that binary, which may then be what ends it.
    if sys.platform == "linux" and sys.orig_argv:
        with suppress(OSError, AttributeError):
            library = ctypes.CDLL(str(binary), os.RTLD_NOLOAD | os.RTLD_LAZY)
            release = library.finalizePythonInterpreter
            address = ctypes.cast(release, ctypes.c_void_p).value
            if address not in _RELEASED:
                _RELEASED.add(address)
                atexit.register(release)
