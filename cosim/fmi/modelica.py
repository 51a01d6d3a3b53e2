"""Builds an FMU from Modelica source with OpenModelica's compiler, once for each content."""

import os
import re
import shlex
import shutil
import subprocess
from pathlib import Path

from filelock import FileLock

from cosim.fmi.xml import FormatError
from fmus.cores import usable_cores
from fmus.packaging.cache import Entry, cache_folder, cached_file, cached_values, scratch_folder
from fmus.packaging.identity import digest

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
_LISTING = """\
loadFile("{path}");
checkModel({model});
for name in getClassNames() loop
  writeFile("sources.txt", getSourceFile(name) + "\\n", append = true);
end for;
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
    """Returns OpenModelica's compiler from OPENMODELICAHOME if that is set, and otherwise from the PATH."""
    home = os.environ.get("OPENMODELICAHOME")
    found = shutil.which("omc", path=Path(home) / "bin" if home else None)
    return Path(found).absolute() if found else None


def sources_of(path: Path) -> list[Path]:
    """Returns a file and those in the folder Resources beside it, or all in the folder of a package.mo."""
    folder = path.parent if path.name == "package.mo" else path.parent / "Resources"
    inside = (f for f in folder.rglob("*") if not any(p[0] == "." for p in f.relative_to(folder).parts))
    return sorted({path, *(file for file in inside if file.is_file())})


def build_fmu(path: Path, model: str) -> Path:
    """Returns a cached FMU for Model Exchange, or raises FormatError. `model` must match CLASS_NAME."""
    omc = find_omc()
    if omc is None:
        raise FormatError(
            "Modelica source needs OpenModelica, and its compiler omc was not found; install it, and put omc "
            "on the PATH or set OPENMODELICAHOME"
        )
    key = [f"{omc.resolve()} {omc.stat().st_size} {omc.stat().st_mtime}", _SCRIPT, model]
    try:
        key += [digest(str(file.relative_to(path.parent)), file.read_bytes()) for file in sources_of(path)]
        key += _library_stamps(omc, path, model, key)
        key += _library_stamps(omc, path, model, key)  # a library that has changed may use others
    except OSError as error:
        raise FormatError(f"cannot read {error.filename}: {error.strerror}") from None
    fmu = cache_folder("modelica") / f"{digest(*key)}.fmu"

    def build(folder: Path) -> Path:
        with FileLock(fmu.with_name("build.lock")):  # each build takes every core
            return _compile(omc, path, model, folder)

    return cached_file(fmu, build)


def _library_stamps(omc: Path, path: Path, model: str, key: list[str]) -> list[str]:
    """Returns the name, size and age of each file in the other libraries that the model loads."""

    def ask() -> Entry:
        with scratch_folder() as folder:
            (folder / "sources.txt").touch()
            _run_script(omc, _LISTING, path, model, folder)
            return {"files": (folder / "sources.txt").read_text(encoding="utf-8").splitlines()}

    places = [str(path.resolve()), os.environ.get("OPENMODELICALIBRARY", "")]
    loaded = map(Path, cached_values("modelica", key + places, ask)["files"])
    others = [library for library in loaded if library.exists() and not library.samefile(path)]
    files = (file for library in others for file in sources_of(library))
    return [f"{file} {file.stat().st_size} {file.stat().st_mtime_ns}" for file in files]


def _run_script(omc: Path, script: str, path: Path, model: str, folder: Path) -> str:
    """Returns what omc prints. Programs in `folder` come first on its PATH."""
    escaped = re.sub(r'["\\]', r"\\\g<0>", path.absolute().as_posix())
    (folder / "build.mos").write_text(script.format(path=escaped, model=model), encoding="utf-8")
    try:
        done = subprocess.run(
            [omc, "-n=1", "build.mos"],
            cwd=folder,
            env=os.environ | {"PATH": os.pathsep.join([str(folder), _search_path(omc)])},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
        )
    except OSError as error:
        raise FormatError(f"cannot run {omc}: {error.strerror}") from None
    return done.stdout + done.stderr


def _search_path(omc: Path) -> str:
    return os.pathsep.join([str(omc.parent), os.environ.get("PATH", "")])


def _compile(omc: Path, path: Path, model: str, folder: Path) -> Path:
    cmake = shutil.which("cmake", path=_search_path(omc))
    if cmake and os.name == "posix":
        (folder / "cmake").write_text(_CMAKE.format(cmake=shlex.quote(cmake), jobs=usable_cores()))
        (folder / "cmake").chmod(0o755)
    said = _run_script(omc, _SCRIPT, path, model, folder)
    if not (folder / "model.fmu").exists():
        said = re.sub(r'(?m)^(true|false|"")$', "", said)  # the commands' own results
        said = re.sub(r"(?m)^\[(?:.*/)?(.*?):(\d+):[^\]]*\]", r"\1, line \2:", said).strip()
        said = said if len(said) < 2000 else f"{said[:1000]}\n...\n{said[-1000:]}"
        raise FormatError(f"OpenModelica could not build {model}:\n{said}")
    return folder / "model.fmu"
