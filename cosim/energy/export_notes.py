"""What must be known of a home's blocks when they leave for another tool."""

from collections.abc import Iterable, Iterator

from cosim.diagram.graph import Diagram, Node
from cosim.energy.accounts.sites import Accounts
from cosim.energy.control.forecast import FORECASTS, FORESEEING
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


def sampled_blocks(nodes: Iterable[Node], accounts: Accounts | None) -> set[Node]:
    """Controllers and forecasts, which keep their sample time whatever step a host takes."""
    statements = [site.statement for site in accounts.sites.values()] if accounts else []
    own = tuple(f"{name}/" for each in statements for name in (each.controller, each.forecast) if name)
    return {
        n
        for n in nodes
        if f"{n.name}/".startswith(own) or n.type == "optimum" or _is(n, Controller, Forecast)
    }


def with_forecasts(nodes: list[Node], diagram: Diagram, accounts: Accounts | None) -> list[Node]:
    """A site's controller brings the forecasts that it reads."""
    for site in accounts.sites.values() if accounts else ():
        controller, forecast = f"{site.statement.controller}/", f"{site.statement.forecast}/"
        own = {node for node in nodes if f"{node.name}/".startswith(controller)}
        used = (
            {wire.source.node for wire in diagram.wires.values() if wire.target.node in own} if own else set()
        )
        whole = [node for node in diagram.nodes.values() if f"{node.name}/".startswith(forecast)]
        nodes = [
            *nodes,
            *(whole if used & {*whole} else []),
            *(n for n in used if _is(n, KnownConditions, MarginalPrices)),
        ]
    return nodes


def remarks(nodes: list[Node]) -> Iterator[str]:
    if any(_is(node, Pack, Controller, GridMeter, Curve) for node in nodes):
        yield _SIGNS
    if sum(_is(node, Pack, Sized, Curve) for node in nodes) > 1:
        yield _COPIES


def replay_warnings(nodes: list[Node]) -> Iterator[str]:
    """For an FMU with inputs: blocks that seem to follow them, but play what was computed beforehand."""
    for node in nodes:
        if node.type == "optimum":
            yield f'"{node.name}" replays the schedule found for this scenario, whatever the inputs are'
        elif node.type == "adaptive":
            yield f'"{node.name}" switches between networks that were trained on this scenario\'s data'
        elif node.type in FORECASTS and _is(node, PlayedForecast):
            what = (
                "the scenario's own load and PV"
                if node.type in FORESEEING
                else "predictions made from the scenario's data"
            )
            advice = 'type = "profile" learns from them as it runs'
            yield f'"{node.name}" replays {what}, whatever the inputs are; {advice}'
        elif isinstance(node.block, SiteForecast) and node.block.outside:
            outside = " and ".join(node.block.outside.split())
            yield f'"{node.name}" replays the scenario\'s forecasts of {outside}, whatever the inputs are'
