"""One decision: the scenario's own diagram, run from now with what was measured and what its blocks remember.

Only the first step counts. The run goes on for a day, with load and PV as on the day before, to show a plan.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, tzinfo
from functools import partial
from typing import Any

import numpy as np

from cosim.energy.accounts.sites import home_of
from cosim.energy.accounts.steps import Steps
from cosim.energy.control.controllers import NEED_FORECAST
from cosim.energy.control.forecast import FORESEEING
from cosim.energy.devices.catalog import devices_in
from cosim.energy.devices.description import CONSUMER, PRODUCER, STORE
from cosim.energy.devices.inverter import is_hybrid
from cosim.energy.devices.measured_systems import system_of
from cosim.energy.devices.pv import faces_of
from cosim.energy.homeassistant.sources import with_sources
from cosim.energy.live.actuators import PV_LIMIT
from cosim.energy.live.sensors import Sensor
from cosim.energy.live.timelines import Timelines
from cosim.energy.site.tables import HOME, with_device
from cosim.errors import InputError, SimulationError
from cosim.fmi.description import MODEL_EXCHANGE
from cosim.master.recorder import Chunk
from cosim.master.run import Checkpoints, Monitor, Run
from cosim.scenario.table import Table
from cosim.scenario.times import read_timezone
from cosim.simulation.loading import Loaded, load
from fmus.arithmetic import DAY, HOUR
from fmus.declaration import Array, State
from fmus.errors import choose_from
from fmus.packaging.layout import Layout


@dataclass(frozen=True)
class Decision:
    """`powers` are in kW, by device. `row` is the log's, by column. `memory` is by block, after the step."""

    powers: dict[str, float]
    row: dict[str, float]
    plan: list[dict[str, Any]]
    expected_saving: float
    memory: dict[str, str]
    currency: str | None
    warnings: list[str]


class LiveHome:
    """What of a scenario's home is controlled, and how often."""

    def __init__(self, scenario: Table) -> None:
        if HOME not in scenario or "sites" in scenario:
            raise InputError(scenario.origin, "live control is for one [home]; write that, without [sites]")
        home, simulation = scenario.table(HOME), scenario.table("simulation")
        controller, devices = home.table("controller"), [(c.name, kind) for c, kind in devices_in(home)]
        for table, kinds in ((controller, ("optimum", "adaptive")), (home.table("forecast"), FORESEEING)):
            if table.get("type", None) in kinds:
                raise table.error(
                    "type", "this needs the future, or a run of its own beforehand; choose another"
                )
        if controller.get("level", None) == "tuned":
            raise controller.error("level", "give the level that a simulation tuned")
        timing = controller if "step" in controller else simulation
        timing.get("step")
        self.step = int(step := timing.duration("step") or 0)
        if step != self.step or DAY % step or step > HOUR:
            raise timing.error(
                "step", 'a live step is whole seconds, divides a day and is at most an hour, as "5 min"'
            )
        self.zone: tzinfo = read_timezone(simulation) or UTC
        self.stores = [name for name, kind in devices if kind.role == STORE]
        self.consumers = [name for name, kind in devices if kind.role == CONSUMER and kind.equations]
        self._measured = [name for name, _ in devices if name not in (*self.stores, *self.consumers)]
        self.has_pv = any(kind.role == PRODUCER for _, kind in devices)
        self._learns = "forecast" in home or controller.get("type", None) in (*NEED_FORECAST, "neural")
        self._scenario = scenario.only(("simulation", HOME, "blocks", "inputs", "outputs"))
        self._sizes, system = self._ratings(home.table("pv")), system_of(home.table("battery"))
        self._is_hybrid = is_hybrid(home.table("inverter")) or bool(system and system.rating)
        tariff = home.table("tariff")
        if (
            tariff.only(("carry_over", "yearly_minimum")) or tariff.get("net_metering", None) == "year"
        ) and "true_up" not in tariff:
            raise tariff.error(
                "true_up", 'a live run has no twelfth month; name the one that ends your year, as "mar"'
            )

    @staticmethod
    def _ratings(pv: Table) -> dict[str, str]:
        size = pv.number("size", "kW", sum(face.number("rating", "kW", 0.0) for face in faces_of(pv)))
        return {"rating": f"{size!r} kW"} if size else {}

    def sources(self) -> list[Table]:
        """The series that it takes from entities, besides load and PV."""
        found: list[Table] = []
        with_sources(self._unmeasured(), lambda table, _: found.append(table))
        return found

    def _unmeasured(self) -> Table:
        home = self._scenario.table(HOME)
        for name in self._measured:
            home = with_device(home, name, lambda _: None)
        return self._scenario.with_replaced(HOME, home)

    def _as_of(self, start: int, readings: Mapping[Sensor, float], timelines: Timelines) -> Table:
        now = datetime.fromtimestamp(start, self.zone)
        scenario = with_sources(
            self._unmeasured(),
            lambda t, path: timelines.resolved(t, now, is_forecast="forecast" in path[-2:-1]),
        )
        home = scenario.table(HOME)
        for sensor, value in readings.items():
            device, _, port = sensor.name.partition(".")
            if not port:
                keys: dict[str, Any] = {"file": timelines.of_power(sensor, value, start, learns=self._learns)}
                if device == "pv":
                    keys |= self._sizes | {"side": "dc" if self._is_hybrid else "ac"}
                home = home.with_entry(device, keys, sensor.table.origin)
            elif port in ("soc", "temperature"):
                given = {f"initial_{port}": value if port == "soc" else f"{value!r} degC"}
                home = with_device(home, device, partial(_starting_from, given))
        home = (
            home.with_replaced("controller", home.table("controller").without("step"))
            if "controller" in home
            else home
        )
        span = {
            "start": datetime.fromtimestamp(start, UTC),
            "stop": datetime.fromtimestamp(start + DAY, UTC),
            "step": f"{self.step} s",
        }
        simulation = scenario.table("simulation").only(("timezone", "timeout", "coupling"))
        return scenario.with_replaced(HOME, home).with_entry(
            "simulation", simulation.updated(Table(span, simulation.origin))
        )

    def decide(
        self,
        origin: int,
        start: int,
        readings: Mapping[Sensor, float],
        memory: Mapping[str, str],
        timelines: Timelines,
        monitor: Monitor,
    ) -> Decision:
        """Blocks count time from `origin`. A device that is read starts from that reading."""
        scenario, chunks = self._as_of(start, readings, timelines), list[Chunk]()
        with load(scenario, None, shares_solver=False, origin=datetime.fromtimestamp(origin, UTC)) as loaded:
            carried = _carried(loaded, readings, memory)
            outcome = Run(loaded.plan, loaded.setup.options, Checkpoints(carried=carried), monitor).perform(
                loaded.workspace, [chunks.append]
            )
        if outcome.interrupted:
            raise KeyboardInterrupt
        if outcome.unfinished or outcome.ended:
            raise SimulationError(outcome.unfinished or outcome.ended)
        home = home_of(loaded)
        steps = home.steps
        steps.show(
            Chunk(
                np.append(0, np.concatenate([c.ticks[1:] for c in chunks[:-1]])),
                np.hstack([chunks[0].signals[:, :1], *(c.signals[:, 1:] for c in chunks[:-1])]),
                (),
            )
        )
        columns = self._columns(loaded, steps, chunks)
        plan = [
            {"start": datetime.fromtimestamp(start + k * self.step, self.zone).isoformat()}
            | {
                name: round(float(values[k]), 4)
                for name, values in columns.items()
                if name.endswith((".setpoint", ".soc")) or name == "grid.power"
            }
            for k in range(0, DAY // self.step, max(1, 1800 // self.step))
        ]
        row = {name: float(values[0]) for name, values in columns.items()}
        powers = {
            name.removesuffix(".setpoint"): value for name, value in row.items() if name.endswith(".setpoint")
        }
        powers[PV_LIMIT] = row.pop(PV_LIMIT)
        saving = float(columns["saving"].sum())
        guessed = tuple(str(sensor.table.origin) for sensor in readings)  # beyond now, so not worth a warning
        return Decision(
            powers,
            row,
            plan,
            saving,
            outcome.carried,
            home.statement.currency,
            [line for line in loaded.warnings if not line.startswith(guessed)],
        )

    def _columns(self, loaded: Loaded, steps: Steps, chunks: list[Chunk]) -> dict[str, Array]:
        numbers = {column.name: number for number, column in enumerate(loaded.plan.columns)}

        def mean(name: str, absent: float = 0.0) -> Array:
            if name not in numbers:
                return np.full(len(steps.hours), absent)
            return np.concatenate([chunk.signals[numbers[name], 1:] for chunk in chunks[:-1]])

        columns = {name: mean(name) for name in ("load.power", "pv.power")}
        columns |= {name: steps.mean(name) for name in ("tariff.buy", "tariff.sell", "grid.power")}
        stored = 0 * steps.hours
        for name in self.stores:
            terminals, soc = steps.mean(f"devices.{name}.power"), steps.signal(f"devices.{name}.soc")
            if name != "battery":
                drawn = -mean(f"{name}_inverter.power")
            else:
                drawn = mean(
                    "pv_inverter.power" if "pv_inverter.power" in numbers else "pv.power"
                ) - steps.mean("inverter.power")
                drawn -= steps.mean("inverter.curtailed")
            stored += drawn
            is_dc = name == "battery" and "pv_inverter.power" in numbers
            columns[f"{name}.setpoint"] = np.round(
                terminals if is_dc else np.where(drawn * terminals > 0, drawn, 0), 9
            )
            columns |= {f"{name}.soc": soc[:-1], f"{name}.expected_soc": soc[1:]}
        columns |= {f"{name}.setpoint": steps.mean(f"devices.{name}.power") for name in self.consumers}
        planned = ("controller.planned_soc", "controller.planned_grid")
        columns |= {name: steps.mean(name) for name in planned if name in steps}

        def cost(grid: Array) -> Array:
            return steps.hours * grid * np.where(grid > 0, columns["tariff.buy"], columns["tariff.sell"])

        grid = columns["grid.power"]
        return columns | {
            "cost": steps.change("grid.bill"),
            "saving": cost(grid - stored) - cost(grid),
            PV_LIMIT: mean("controller.pv_limit", 1e9),
        }


def _starting_from(given: Mapping[str, Any], device: Table) -> Table:
    return device.without("initial_energy", "initial_voltage").updated(Table(given, device.origin))


def _carried(loaded: Loaded, readings: Mapping[Sensor, float], memory: Mapping[str, str]) -> dict[str, Any]:
    """For `Checkpoints`."""
    nodes, carried = loaded.setup.diagram.nodes, dict[str, Any]()
    for name, node in nodes.items():
        if node.model.interface_name == MODEL_EXCHANGE or not node.model.interface.can_serialize:
            raise InputError(
                node.place,
                (
                    "live control must store this block's state after each step; "
                    "use a Co-Simulation FMU that can serialize it"
                ),
            )
        if node.block is None or node.block.fields(State):
            carried[name] = {"state": memory.get(name), "values": []}
    for sensor, value in readings.items():
        device, _, port = sensor.name.partition(".")
        if port == "soc":  # which gives all its states
            carried[device]["state"] = None
        elif port:
            node = nodes[device]
            layout = Layout(node.block) if node.model.library else None
            states = (
                {slot.name: slot.offset for slot in layout.states if slot.is_output and slot.size == 1}
                if layout
                else {}
            )
            if not layout or port not in states:
                raise sensor.table.error(
                    "entity", f'"{device}" has no state "{port}"; {choose_from(port, states)}'
                )
            carried[device]["values"].append([states[port] - layout.size, value])
    return carried
