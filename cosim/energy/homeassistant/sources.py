"""Series that name an entity in place of a file."""

import time
from collections.abc import Callable
from contextlib import closing
from datetime import UTC, datetime
from pathlib import Path

from cosim.energy.homeassistant.client import Client, Outage
from cosim.energy.homeassistant.entities import entity_ids
from cosim.energy.homeassistant.history import History, history
from cosim.errors import InputError
from cosim.scenario.table import Table
from cosim.series.registers import looks_cumulative
from fmus.packaging.cache import cache_folder
from fmus.packaging.identity import digest
from fmus.packaging.zipping import write_whole

SOURCE_KEYS = ("entity", "action", "data", "history")
_FRESH = 900  # seconds for which a download serves; statistics grow once an hour
_FIRST = datetime(2015, 1, 1, tzinfo=UTC).timestamp()


def with_sources(
    scenario: Table, change: Callable[[Table, tuple[str, ...]], Table | None], path: tuple[str, ...] = ()
) -> Table:
    """Each table that names an entity or an action is changed, given the keys that lead to it, or dropped."""
    for key in list(scenario):
        if (
            isinstance(table := scenario.get(key), Table)
            and (*path, key) != ("live",)
            and key not in ("inputs", "outputs")
        ):
            is_source = (
                any(isinstance(table.get(name, None), str | list) for name in SOURCE_KEYS[:2])
                and key != "parameters"
            )
            new = change(table, (*path, key)) if is_source else with_sources(table, change, (*path, key))
            scenario = scenario.without(key) if new is None else scenario.with_replaced(key, new)
    return scenario


def as_table(table: Table, key: str) -> Table:
    """An entity's ID stands for a table with only that."""
    given, origin = table.get(key), table.origin_of(key)
    return given if isinstance(given, Table) else Table({}, origin).with_entry("entity", given, origin)


def _download(live: Table, table: Table, warnings: list[str]) -> Path:
    """The history of a series' entity, as a CSV file in the cache. Any warning about it lies beside it."""
    name, *others = (
        entity_ids(table, "history" if "history" in table else "entity")
        if table.only(("entity", "history"))
        else [None]
    )
    if name is None or others:
        raise table.error("history", "a simulation needs one entity with statistics; name it with this key")
    unit = None if "history" in table else table.text("unit", None)
    with closing(Client(live)) as client:
        folder = cache_folder("statistics") / digest(client.url, unit or "", str("cumulative" in table))
        path = folder / f"{name.replace(':', '.')}.csv"
        if not (path.exists() and 0 <= time.time() - path.stat().st_mtime < _FRESH):
            try:
                found = history(client, name, _FIRST, unit)
            except Outage as outage:
                raise InputError(
                    live.place(outage.key) if outage.key else table.place("entity"), str(outage)
                ) from None
            _require_usable(found, name, table)
            _store(found, name, path)
    if warning := path.with_suffix(".txt").read_text(encoding="utf-8"):
        warnings.append(warning)
    return path


def _require_usable(found: History, name: str, table: Table) -> None:
    values = found.pieces.rows[:, 2]
    if len(values) < 2:
        raise table.error(
            "entity",
            f"Home Assistant has no long-term statistics of {name}, and too few of its states; "
            "check the ID, and that the recorder does not exclude it",
        )
    if found.is_unsummed and "cumulative" not in table and looks_cumulative(values, name):
        raise table.error(
            "entity",
            f"{name} rises like a meter's reading, but Home Assistant does not add it up; "
            "give it the state_class total_increasing there, or name a sensor of the power",
        )


def _store(found: History, name: str, path: Path) -> None:
    rows, unit = found.pieces
    heading = f"{name} [{unit}]".replace('"', "") if unit else name
    lines = (
        f"{datetime.fromtimestamp(start, UTC).isoformat()},{value!r}\n" for start, _, value in rows.tolist()
    )
    warning = ""
    if found.sampled_until:
        warning = (
            f"before {datetime.fromtimestamp(found.sampled_until, UTC):%Y-%m-%d %H:%M} UTC, Home Assistant "
            f"has kept only each hour's last value of {name}, which is taken for the whole hour"
        )
    path.parent.mkdir(exist_ok=True)
    write_whole(path.with_suffix(".txt"), warning.encode())
    write_whole(path, f'time,"{heading}"\n{"".join(lines)}'.encode())


def with_statistics(scenario: Table, warnings: list[str]) -> Table:
    """For an ordinary run. A home without a load takes the load and PV that [live] reads."""
    live, home = scenario.table("live"), scenario.table("home")
    for name in ("load", "pv") if "home" in scenario and "load" not in home else ():
        if name in live.table("read") and name not in home:
            own = as_table(live.table("read"), name)
            keys = own.only(("entity", "unit")).with_defaults(scale=-1 if own.flag("reverse", False) else 1)
            scenario = scenario.with_replaced("home", home := home.with_entry(name, keys, own.origin))

    def downloaded(table: Table, path: tuple[str, ...]) -> Table | None:
        if path[-2:-1] == ("forecast",):
            warnings.append(f"{table.origin} is left out, as Home Assistant keeps no past forecasts")
            return None
        file = str(_download(live, table, warnings))
        own = table.without(*SOURCE_KEYS, "column", *["unit"] * ("history" in table)).with_entry(
            "file", file, table.origin_of("entity")
        )
        return own.with_defaults(label="start", cumulative=False)

    return with_sources(scenario, downloaded)
