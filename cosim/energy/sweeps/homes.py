"""The homes of a sweep: a file for each, or synthetic ones."""

import glob
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path

from cosim.energy.devices.pv import MEASURED_KEYS
from cosim.errors import InputError
from cosim.scenario.context import Context
from cosim.scenario.files import merge, read_scenario
from cosim.scenario.provenance import locate
from cosim.scenario.series import SERIES_KEYS
from cosim.scenario.table import Origin, Table, missing_file
from cosim.sweeps.values import MOST_CASES

_SUFFIXES = (".csv", ".tsv", ".xlsx", ".parquet", ".xml", ".toml")


def read_homes(
    sweep: Table, base: Table, settings: Table, context: Context
) -> dict[str, Callable[[], Table]]:
    """By its name, what gives each home's scenario: `base` for that home, with `settings` over it."""
    origin, scenario = sweep.origin_of("homes"), merge(base, settings, replacing=False)
    if isinstance(sweep.get("homes"), int):
        count = sweep.whole("homes", minimum=1, maximum=MOST_CASES)
        if "yearly" not in scenario.table("home").table("load"):
            raise sweep.error(
                "homes", "a number of homes needs a synthetic load; for measured ones name their files"
            )
        return {
            f"synthetic {seed}": partial(merge, scenario, Table({"home": {"load": {"seed": seed}}}, origin))
            for seed in range(1, count + 1)
        }

    def of_file(path: Path) -> Table:
        if path.suffix.lower() == ".toml":
            if not (own := read_scenario(path, context)):
                raise InputError(path, "the file is empty; give it this home's keys, or remove it")
            return merge(merge(base, own), settings, replacing=False)
        return _reading(scenario, path, origin)

    paths = _files(sweep)
    for name_of in (
        lambda path: path.stem,
        lambda path: path.name,
        lambda path: "/".join(path.parts[-2:]),
        str,
    ):
        homes: dict[str, Callable[[], Table]] = {name_of(path): partial(of_file, path) for path in paths}
        if len(homes) == len(paths):
            break
    return homes


def _files(sweep: Table) -> list[Path]:
    """A folder stands for its scenario files or, if it has none, for its data files."""
    paths, origin = list[Path](), sweep.origin_of("homes")
    for name in sweep.items("homes", str, 'a folder, a file, or a pattern such as "homes/*.csv"'):
        place = locate(origin.folder, name)
        if (problem := missing_file(place)) is None:
            paths.append(place)
            continue
        pattern = str(
            Path(glob.escape(str(place)), "*")
            if place.is_dir()
            else locate(Path(glob.escape(str(origin.folder))), name)
        )
        found = [path for path in map(Path, glob.glob(pattern)) if path.is_file()]  # noqa: PTH207 (it may be absolute)
        if place.is_dir():
            own = Path(sweep.origin.source).resolve()
            found = [path for path in found if path.suffix.lower() in _SUFFIXES and path.resolve() != own]
            found = [path for path in found if path.suffix.lower() == ".toml"] or found
            problem = f"the folder {place} has no file that ends in {', '.join(_SUFFIXES)}"
        if not found:
            raise sweep.error("homes", f'no file matches "{place}"' if "*" in name else problem)
        paths += sorted(found, key=lambda path: re.sub(r"\d+", lambda n: n[0].zfill(20), str(path)))
    if not paths:
        raise sweep.error("homes", "the list is empty; name a folder or some files")
    return list(dict.fromkeys(paths))


def _reading(scenario: Table, path: Path, origin: Origin) -> Table:
    """The file gives the load, and the PV too if that has a column but no file other than the load's."""
    home, place = scenario.table("home"), Origin(origin.source, path.parent, origin.key)
    load, pv = home.table("load"), home.table("pv")
    home = home.with_entry("load", load.only(SERIES_KEYS).with_entry("file", path.name, place), load.origin)
    if "column" in pv and pv.get("file", None) in (None, load.get("file", None)):
        measured = pv.only([*MEASURED_KEYS, "inverter"]).with_entry("file", path.name, place)
        home = home.with_entry("pv", measured, pv.origin)
    return scenario.with_entry("home", home, home.origin)
