"""Builds an FMU from Modelica source with OpenModelica's compiler, once for each content."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

from filelock import FileLock

from cosim.fmi.xml import FormatError
from fmus.packaging.cache import cache_folder
from fmus.packaging.identity import digest
from fmus.packaging.kept import kept_file

CLASS_NAME = re.compile(r"[A-Za-z_][A-Za-z0-9_]*(\.[A-Za-z_][A-Za-z0-9_]*)*")
_SCRIPT = """\
loaded := loadFile("{path}");
print(getErrorString());
if loaded and not existClass({model}) then
  print("this file has no class of that name; give its full name as the key model");
elseif loaded then
  buildModelFMU({model}, version = "2.0", fmuType = "me", fileNamePrefix = "model", platforms = {{"static"}});
  print(getErrorString());
end if;
"""
# omc asks CMake for as many jobs as there are files, which can exhaust the memory.
_CMAKE = """\
#!/bin/sh
for word do
  shift
  if [ "$word" = --parallel ]; then set -- "$@" --parallel {jobs}; else set -- "$@" "$word"; fi
done
exec {cmake} "$@"
"""


def find_omc() -> Path | None:
    home = os.environ.get("OPENMODELICAHOME")
    found = shutil.which("omc", path=Path(home) / "bin" if home else None)
    return Path(found).absolute() if found else None


def sources_of(path: Path) -> list[Path]:
    """A file with the folder Resources beside it, or the whole folder of a package.mo."""
    folder = path.parent if path.name == "package.mo" else path.parent / "Resources"
    inside = (f for f in folder.rglob("*") if not any(p[0] == "." for p in f.relative_to(folder).parts))
    return sorted({path, *(file for file in inside if file.is_file())})


def build_fmu(path: Path, model: str) -> Path:
    """For Model Exchange. `model` must match CLASS_NAME. Raises FormatError."""
    if (omc := find_omc()) is None:
        raise FormatError(
            "Modelica source needs OpenModelica, and its compiler omc was not found; install it, and put omc "
            "on the PATH or set OPENMODELICAHOME"
        )
    try:
        contents = [
            digest(str(file.relative_to(path.parent)), file.read_bytes()) for file in sources_of(path)
        ]
    except OSError as error:
        raise FormatError(f"cannot read {error.filename}: {error.strerror}") from None
    compiler = f"{omc.resolve()} {omc.stat().st_size} {omc.stat().st_mtime}"
    fmu = cache_folder("modelica") / f"{digest(compiler, _SCRIPT, model, *contents)}.fmu"

    def build(folder: Path) -> Path:
        with FileLock(fmu.with_name("build.lock")):  # each build takes every core
            return _compile(omc, path, model, folder)

    return kept_file(fmu, build)


def _compile(omc: Path, path: Path, model: str, folder: Path) -> Path:
    escaped = re.sub(r'["\\]', r"\\\g<0>", path.absolute().as_posix())
    (folder / "build.mos").write_text(_SCRIPT.format(path=escaped, model=model), encoding="utf-8")
    search = os.pathsep.join([str(omc.parent), os.environ.get("PATH", "")])
    if os.name == "posix" and (cmake := shutil.which("cmake", path=search)):
        (folder / "cmake").write_text(_CMAKE.format(cmake=shlex.quote(cmake), jobs=os.cpu_count() or 1))
        (folder / "cmake").chmod(0o755)
    try:
        done = subprocess.run(
            [omc, "-n=1", "build.mos"],
            cwd=folder,
            env=os.environ | {"PATH": os.pathsep.join([str(folder), search])},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise FormatError(f"cannot run {omc}: {error.strerror}") from None
    if not (folder / "model.fmu").exists():
        said = re.sub(r'(?m)^(true|false|"")$', "", done.stdout + done.stderr)  # the commands' own results
        said = re.sub(r"(?m)^\[(?:.*/)?(.*?):(\d+):[^\]]*\]", r"\1, line \2:", said).strip()
        said = said if len(said) < 2000 else f"{said[:1000]}\n...\n{said[-1000:]}"
        raise FormatError(f"OpenModelica could not build {model}:\n{said}")
    return folder / "model.fmu"
