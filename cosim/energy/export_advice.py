"""What must be known of a home's blocks when they leave for another tool."""

from collections.abc import Collection, Sequence

from cosim.diagram.graph import Node
from cosim.energy.accounts.sites import accounts_of
from cosim.energy.control.forecast import FORECASTS, WITH_FORESIGHT
from cosim.exporting.advice import ExportAdvice, PythonNeed
from cosim.simulation.loading import Loaded
from fmus.energy.battery.pack import Pack
from fmus.energy.forecast.base import Forecast, SiteForecast
from fmus.energy.forecast.conditions import KnownConditions
from fmus.energy.forecast.marginal import MarginalPrices
from fmus.energy.forecast.playback import PlayedForecast
from fmus.energy.grid import GridMeter
from fmus.energy.inverter.curves import Curve
from fmus.energy.rules.lookahead import Sized
from fmus.energy.rules.simple import Controller

_SIGNS = "Battery power is positive when charging, and grid power when importing."
_COPIES = (
    "Each block has parameters of its own. Where several describe the same thing, such as a capacity, an "
    "inverter's rating or a grid limit, change them all."
)


def _is(node: Node, *kinds: type) -> bool:
    return isinstance(node.block, kinds)


def _is_within(node: Node, name: str | None) -> bool:
    """Whether it is the block of this name, or a part of the subsystem of this name."""
    return bool(name) and f"{node.name}/".startswith(f"{name}/")


class SitesAdvice(ExportAdvice):
    """The advice on the blocks of one scenario's sites."""

    def __init__(self, loaded: Loaded) -> None:
        accounts = accounts_of(loaded)
        self._diagram = loaded.setup.diagram
        self._statements = [site.statement for site in accounts.sites.values()] if accounts else []

    def companions(self, nodes: Sequence[Node]) -> list[Node]:
        """A site's controller brings the forecasts that it reads."""
        wires = self._diagram.wires.values()
        found = []
        for statement in self._statements:
            controller = {node for node in nodes if _is_within(node, statement.controller)}
            sources = dict.fromkeys(wire.source.node for wire in wires if wire.target.node in controller)
            forecast = [node for node in self._diagram.nodes.values() if _is_within(node, statement.forecast)]
            if not sources.keys().isdisjoint(forecast):
                found += forecast
            found += [node for node in sources if _is(node, KnownConditions, MarginalPrices)]
        return found

    def sampled(self, nodes: Collection[Node]) -> set[Node]:
        """Controllers and forecasts keep their sample time, as they decide once in each interval."""
        names = [name for each in self._statements for name in (each.controller, each.forecast)]
        return {
            node
            for node in nodes
            if any(_is_within(node, name) for name in names)
            or node.type == "optimum"
            or _is(node, Controller, Forecast)
        }

    def remarks(self, nodes: Sequence[Node]) -> list[str]:
        """States the signs of powers, and warns where several blocks hold copies of one parameter."""
        remarks = []
        if any(_is(node, Pack, Controller, GridMeter, Curve) for node in nodes):
            remarks.append(_SIGNS)
        if sum(_is(node, Pack, Sized, Curve) for node in nodes) > 1:
            remarks.append(_COPIES)
        return remarks

    def replays(self, nodes: Sequence[Node]) -> list[str]:
        """Warns of schedules, networks and forecasts that were worked out from this scenario's data."""
        return [f'"{node.name}" {problem}' for node in nodes if (problem := _replaying(node))]

    def python_need(self, node: Node) -> PythonNeed | None:
        """An MPC is a Python block only if it has been given another solver than its own."""
        solver = getattr(node.block, "solver", None) if node.type == "mpc" else None
        return PythonNeed(f"it calls the solver {solver}", 'use solver = "native"') if solver else None


def _replaying(node: Node) -> str:
    """How a block ignores the FMU's inputs, in words that follow its name, or nothing if it does not."""
    if node.type == "optimum":
        return "replays the schedule found for this scenario, whatever the inputs are"
    if node.type == "adaptive":
        return "switches between networks that were trained on this scenario's data"
    if node.type in FORECASTS and _is(node, PlayedForecast):
        what = "predictions made from the scenario's data"
        if node.type in WITH_FORESIGHT:
            what = "the scenario's own load and PV"
        return f'replays {what}, whatever the inputs are; type = "profile" learns from them as it runs'
    if isinstance(node.block, SiteForecast) and node.block.outside:
        outside = " and ".join(node.block.outside.split())
        return f"replays the scenario's forecasts of {outside}, whatever the inputs are"
    return ""
