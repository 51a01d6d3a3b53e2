"""Which controllers a comparison runs."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path

from cosim.errors import InputError
from cosim.home.controllers import CONTROLLERS, NEED_FORECAST, NEED_THRESHOLD
from cosim.home.forecast import FORECASTS
from cosim.home.neural import LEARNED
from cosim.home.shorthand import Home
from cosim.scenario.files import merge
from cosim.scenario.table import Origin, Table
from fmus.errors import choose_from

Variant = Callable[[Table], Table]  # from the scenario to the one to run
_BY_TIME = ("tou_arbitrage", "off_on", "static_x", "day_ahead_x")
_OWN = "scenario's own"


def variants_of(scenario: Table, home: Home | None, wanted: Sequence[str] | None) -> dict[str, Variant]:
    if home is None or "battery" not in home.blocks:
        raise InputError(scenario.origin, "comparing controllers needs a home with a [home.battery]")
    listed, controller = scenario.table("compare"), home.blocks.table("controller")
    can_plan = home.is_built_in("battery")
    names = list(wanted or listed or _usual(scenario.table("home"), controller.get("type"), can_plan))
    names = list(dict.fromkeys(["none", *names, *(["optimum"] if can_plan else [])]))
    return {name: variant_named(name, listed, Origin("--controller", Path())) for name in names}


def variant_named(name: str, listed: Table, origin: Origin) -> Variant:
    """`listed` is the scenario's [compare] table."""
    kind, _, forecast = name.partition(":")
    if name in listed:
        change = listed.table(name).allow(("controller", "forecast"))
        if name in CONTROLLERS:  # an entry that is named after a type need not repeat it
            change = change.with_entry("controller", change.table("controller").with_defaults(type=name))
        return partial(_changed, change)
    if name == _OWN:
        return lambda table: table
    if name.endswith(".json"):
        tables = {"controller": {"type": "neural", "policy": name}}
    elif ".py:" in name or name.endswith(".fmu"):
        tables = {"controller": {"type": name} if ".py:" in name else {"type": "fmu", "path": name}}
    elif kind not in CONTROLLERS:
        raise InputError(origin, f'"{kind}" is unknown; {choose_from(kind, [*CONTROLLERS, *listed])}')
    elif forecast and forecast not in FORECASTS:
        raise InputError(origin, f'"{forecast}" is no forecast; {choose_from(forecast, FORECASTS)}')
    else:
        tables = {"controller": {"type": kind}} | ({"forecast": {"type": forecast}} if forecast else {})
    return partial(_changed, Table(tables, origin))


def _usual(home: Table, own: object, can_plan: bool) -> list[str]:
    tariff = home.table("tariff")
    names = ["self_consumption", *([] if own in list(CONTROLLERS) else [_OWN])]
    names += [str(own)] if own in list(LEARNED) else []
    if can_plan:
        names += _BY_TIME if tariff.get("periods", []) or isinstance(tariff.get("buy", 0), Table) else ()
        names += NEED_THRESHOLD if "threshold" in tariff else ()
        names += ["mpc"] if home.table("forecast").get("type", None) == "perfect" else ["mpc", "mpc:perfect"]
    return names


def _changed(change: Table, scenario: Table) -> Table:
    """As with `extends`, a table that changes its type starts afresh. The controller's step stays."""
    home = scenario.table("home")
    before = home.table("controller").with_defaults(type="self_consumption")
    home = merge(home.with_entry("controller", before, before.origin), change)
    controller = before.only(["step"]).updated(home.table("controller"))
    kind = controller.get("type")
    if kind in list(CONTROLLERS) and kind not in (*NEED_FORECAST, *LEARNED):
        home = home.without("forecast")
    if kind == "optimum":
        controller = controller.without("step")
    return scenario.with_entry("home", home.with_entry("controller", controller, before.origin), home.origin)
