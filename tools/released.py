"""The code of the first release, as a baseline. It needs git's history."""

import compileall
import io
import subprocess
import tarfile
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

ROOT, RELEASED = Path(__file__).parents[1], "ac28be7"


def as_installed(code: Path) -> Path:
    """With its bytecode, which pip writes too."""
    for package in ("cosim", "fmus"):
        compileall.compile_dir(code / package, quiet=1)
    return code


@contextmanager
def releases() -> Iterator[tuple[Path, Path]]:
    """What to put on PYTHONPATH for the first release, and for this code."""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(["git", "archive", RELEASED, "cosim", "fmus"], cwd=ROOT)
        with tarfile.open(fileobj=io.BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield as_installed(Path(folder)), as_installed(ROOT)
