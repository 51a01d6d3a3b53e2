"""Imports a user's file of blocks."""

import hashlib
import sys
import weakref
from importlib import util
from pathlib import Path
from types import ModuleType

from fmus.block import Block
from fmus.errors import DeclarationError, at_users_line

# Blocks packaged by this process, so that a class from a notebook or with imports of its own needs no file.
LIVE: weakref.WeakValueDictionary[str, Block] = weakref.WeakValueDictionary()


def load_module(path: Path) -> ModuleType:
    """Imports a file, and raises DeclarationError with the line at fault if that fails.

    The module is named after its path and content, so files of one name coexist and edits take effect.
    """
    path = path.resolve()
    source = path.read_bytes()
    name = "cosim_blocks_" + hashlib.sha256(bytes(path) + b"\0" + source).hexdigest()[:32]
    if name in sys.modules:
        return sys.modules[name]
    spec = util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise DeclarationError(f"{path.name} is not a Python file")
    # Cached bytecode is keyed by size and whole seconds, so it can hide a quick edit.
    spec.loader.get_code = lambda _: compile(source, str(path), "exec")  # type: ignore[attr-defined]
    module = sys.modules[name] = util.module_from_spec(spec)
    sys.path.insert(0, str(path.parent))  # the file may import its neighbours
    try:
        spec.loader.exec_module(module)
    except (Exception, SystemExit) as error:
        del sys.modules[name]
        raise DeclarationError(at_users_line(error, str(path))) from error
    finally:
        sys.path.remove(str(path.parent))
    return module
