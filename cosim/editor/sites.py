"""Adds homes and sites, and keeps whole the sites that are like one which loses something."""

import tomllib
from collections.abc import Iterator
from typing import Any

from cosim.api.starting import STARTER
from cosim.drawing.level import PART, SITE, Box, links_of
from cosim.editor.change import NEW_SIMULATION, Change
from cosim.editor.toml_spans import Key
from cosim.editor.values import dotted, table_at, unused, value_at
from cosim.editor.view import View, merged
from cosim.energy.site.keys import SiteLinkKeys
from cosim.energy.site.tables import HOME
from cosim.errors import InputError

_SITES, _LIKE, _BEHIND = "sites", SiteLinkKeys.like.name, SiteLinkKeys.behind.name
_MAY_NEED_ANY = ("controller", "inverter", "devices")  # a site's tables that may depend on any other device


def add_home(edit: Change) -> None:
    """Adds the home that `cosim init` writes."""
    for name, table in _started(edit).items():
        edit.toml.set((HOME, name), table, heading=True)


def add_site(edit: Change) -> None:
    """Adds a site that is like the box `id`, or else one with a load and a tariff."""
    view = edit.view
    if view.site:
        raise InputError("", "a site cannot hold another; go up a level, and add it there")
    taken = [HOME, *view.sources, *table_at(view.values, (_SITES,)), *table_at(view.own.values, (_SITES,))]
    if "id" in edit.request:
        model = view.box(edit.request.text("id"))
        if model.kind != SITE:
            raise InputError(model.id, "only a site can have others like it; select one")
        key, site = (_SITES, unused(model.name, taken)), {_LIKE: model.name}
        edit.toml.set(key, site, heading=True)
    else:
        key, starter = (_SITES, unused(SITE, taken)), _started(edit)
        tariff = next(filter(None, (each.get("tariff") for each in _sites(view).values())), starter["tariff"])
        edit.toml.set(key, {"load": starter["load"] | {"seed": len(_sites(view)) + 1}}, heading=True)
        edit.toml.set((*key, "tariff"), tariff)
    edit.place(key)


def _started(edit: Change) -> dict[str, Any]:
    """Gives the first site the dates that it needs, and returns the tables of a home to start from."""
    starter = tomllib.loads(STARTER.read_text(encoding="utf-8"))
    given = table_at(edit.view.values, ("simulation",))
    if not _sites(edit.view):
        for name, value in starter["simulation"].items():
            if name not in given or given == NEW_SIMULATION:  # the user's own values stay
                edit.toml.set(("simulation", name), value)
    home: dict[str, Any] = starter[HOME]
    return home


def _sites(view: View) -> dict[Key, dict[str, Any]]:
    keys: list[Key] = [(HOME,), *((_SITES, name) for name in table_at(view.values, (_SITES,)))]
    return {key: table_at(view.values, key) for key in keys if isinstance(value_at(view.values, key), dict)}


def _naming(link: str, home: Key, view: View) -> list[Key]:
    """Returns the sites whose key `link` names this one."""
    return [key for key, site in _sites(view).items() if site.get(link) == home[-1] and key != home]


def sites_like(home: Key, view: View) -> list[Key]:
    """Returns the sites that are like this one, directly or through others."""
    found = [home]
    for site in found:  # which grows
        found += [key for key in _naming(_LIKE, site, view) if key not in found]
    return found[1:]


def spare_heirs(edit: Change, box: Box) -> list[Key]:
    """Prepares for a device or a part to be removed. Returns the sites that lose it, with its own.

    A site that is like its own keeps a copy if it changes it, or has anything that may need it."""
    view, within = edit.view, box.key[len(edit.view.home) :]
    losing, keeping = [view.home], []
    written = merged(view.own.values, view.file)[0].plain()  # without what each site has from another
    for site in losing:  # which grows
        for heir in _naming(_LIKE, site, view):
            own, table = table_at(written, heir), value_at(view.values, (*heir, *within))
            if value_at(own, within) is False:
                _remove_with_holder(edit, heir, within)
            elif isinstance(table, dict) and _may_need(own, box):
                _write_out(edit, (*heir, *within), table)
                keeping.append(str(heir[-1]))
            elif heir not in losing:
                losing.append(heir)
    if keeping:
        edit.notices.append(
            f'A site that changes "{box.name}" or may need it keeps it: {", ".join(keeping)}.'
        )
    return losing


def _may_need(own: dict[str, Any], box: Box) -> bool:
    if box.name in (*own, "load") or own.keys() & _MAY_NEED_ANY:
        return True
    parts = (Box((name,), PART, table) for name, table in own.items())
    return any(link.source_block == box.name for part in parts for link in links_of(part))


def _remove_with_holder(edit: Change, site: Key, within: Key) -> None:
    edit.toml.remove((*site, *within))
    if within[1:] and value_at(edit.toml.values, (*site, within[0])) == {}:
        edit.toml.remove((*site, within[0]))


def _write_out(edit: Change, key: Key, table: dict[str, Any]) -> None:
    """Adds to a table those of the values that it does not have itself."""
    if value_at(edit.toml.values, key) is None:
        edit.toml.set(key, table)
        return
    for name, value in table.items():
        own = value_at(edit.toml.values, (*key, name))
        if own is None:
            edit.toml.set((*key, name), value)
        elif isinstance(own, dict) and isinstance(value, dict):
            _write_out(edit, (*key, name), value)


def release_sites(edit: Change, removed: list[Box]) -> None:
    """Prepares for sites to be removed. Those like them are written out, and those behind them move up."""
    view, gone = edit.view, {box.name: box for box in removed}
    for key, site in _sites(view).items():
        if key[-1] in gone:
            continue
        if str(site.get(_LIKE)) in gone:
            if view.is_inherited((*key, _LIKE)):
                problem = "this comes from the file that this one extends; delete that site too, or there"
                raise InputError(dotted((*key, _LIKE)), problem)
            edit.toml.remove((*key, _LIKE))
            for stale in [*_removals(table_at(edit.toml.values, key), key)]:
                _remove_with_holder(edit, key, stale[len(key) :])
            _write_out(edit, key, {name: value for name, value in site.items() if name != _LIKE})
        outer, passed = site.get(_BEHIND), set[str]()
        while str(outer) in gone.keys() - passed:
            passed.add(str(outer))
            outer = gone[str(outer)].table.get(_BEHIND)
        is_own = value_at(edit.toml.values, (*key, _BEHIND)) is not None
        if passed and is_own and outer:
            edit.toml.set((*key, _BEHIND), outer)
        elif passed:
            edit.toml.remove((*key, _BEHIND))


def _removals(site: dict[str, Any], key: Key) -> Iterator[Key]:
    """Yields the keys by which a site removes an inherited part or device."""
    for holder in ((), ("devices",)):
        yield from ((*key, *holder, name) for name, value in table_at(site, holder).items() if value is False)
