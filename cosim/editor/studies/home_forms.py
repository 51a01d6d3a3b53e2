"""The forms of the studies of a home: a comparison of controllers, and a sizing."""

from cosim.editor.fields import REQUIRED
from cosim.editor.studies.form import ARGUMENTS, StudyForm, setting
from cosim.energy.control.controllers import CONTROLLERS
from cosim.energy.control.neural import LEARNED
from cosim.energy.economics.keys import EconomicsKeys
from cosim.energy.site.tables import HOME
from cosim.energy.sizing.keys import BatteryRangeKeys, PvRangeKeys, SizingKeys

_YARDSTICKS = ("none", "optimum")
_RANGES = {"pv": PvRangeKeys, "battery": BatteryRangeKeys}


def controllers_offered(form: StudyForm) -> list[str]:
    """Those that suit the home, and then the other built-in ones that need no training."""
    usual = form.offered("controllers")
    others = [name for name in CONTROLLERS if name not in LEARNED] if usual else []
    return list(dict.fromkeys([*usual, *others]))


def _about(controller: str) -> str:
    kind, _, forecast = controller.partition(":")
    if forecast:
        return f"As {kind}, with the forecast {forecast}."
    return CONTROLLERS[kind].summary if kind in CONTROLLERS else ""


def compare_form(form: StudyForm) -> None:
    """A checkbox for each controller. Those that `cosim compare` would run are ticked at first."""
    form.help = "Runs the home under each ticked controller, and with none and the optimum as yardsticks."
    usual, ticks = form.offered("controllers"), form.table(ARGUMENTS, "compare")
    form.require(usual, "This needs a home with a battery, PV, or a device that can wait.")
    chosen = []
    for name in (name for name in controllers_offered(form) if name not in _YARDSTICKS):
        is_on = bool(ticks.get(name, name in usual))
        form.tick(name, _about(name), is_on, setting((ARGUMENTS, "compare", name), not is_on))
        if is_on:
            chosen.append(name)
    if chosen != [name for name in usual if name not in _YARDSTICKS]:
        form.arguments["controllers"] = chosen or ["none"]


def size_form(form: StudyForm) -> None:
    """The keys of [sizing] that apply to its metric."""
    form.help = "Finds the sizes that pay best or, off the grid, the cheapest that meet a target."
    form.require(form.table(HOME), "This needs a home.")
    if form.lack:
        return
    sizing = form.table("sizing")
    parts = [part for part in _RANGES if isinstance(sizing.get(part), dict)]
    form.require(parts, "Tick what is to be sized.")
    for part, keys in _RANGES.items():
        key = ("sizing", part)
        if part in parts:
            is_last = parts == [part] and not form.view.is_inherited(key)
            form.tick(part, "", True, form.removal(key[:1] if is_last else key))
            price = form.table("economics", part).get("price", REQUIRED)
            form.fields(key, keys, "price", name=f"{part}.price", default=str(price))
            for name in ("min", "max", "step"):
                form.fields(key, keys, name, name=f"{part}.{name}")
        else:
            metric = setting(("sizing", "metric"), sizing.get("metric", "npv"))
            form.tick(part, "", False, metric, setting(key, {}))
    if not parts:
        return
    form.heading("How sizes are judged")
    form.fields(("sizing",), SizingKeys, "metric")
    if sizing.get("metric") == "npv":
        form.fields(("economics",), EconomicsKeys, "years", "inflation", "discount")
    else:
        form.fields(("sizing",), SizingKeys, "target", "window", "confidence", "method", "samples")
