"""A home without a grid, on self-consumption, that can be run at any size without being loaded again.

It is the scenario's own battery, in the C of its FMU, between its own inverter's equations.
"""

from __future__ import annotations

import ctypes as c
from pathlib import Path

import numpy as np

from cosim.diagram.graph import Node, Port, start_values
from cosim.energy.accounts.sites import home_of
from cosim.energy.accounts.steps import Steps
from cosim.energy.devices.description import PRODUCER, STORE
from cosim.energy.devices.inverter import serving
from cosim.energy.site.tables import names_with
from cosim.errors import InputError, SimulationError
from cosim.master.recorder import Chunk
from cosim.master.run import Monitor
from cosim.scenario.table import Table
from cosim.simulation.loading import Loaded
from cosim.simulation.performing import perform
from fmus import symbolic as ca
from fmus.arithmetic import positive
from fmus.declaration import Array, Expression, Input, Parameter
from fmus.energy.inverter.stages import HybridDispatch
from fmus.packaging.compiler import Library, build_all
from fmus.packaging.ctext import runtime_files
from fmus.packaging.native import BLOCK_RUNTIME, NativePackage

_LOAD, _PV = "load.power", "devices.pv.power"
_STAGES = ("pv_inverter", "dispatch", "inverter")


class _Home(c.Structure):
    _fields_ = (
        *((name, c.c_void_p) for name in ("parameters", "load", "pv")),
        ("steps", c.c_int64),
        *((name, c.c_double) for name in ("dt", "capacity", "rating")),
    )


def off_the_grid(scenario: Table, warnings: list[str]) -> Table:
    """The scenario as it is sized: on the simple policy, whose imports are the load that goes unserved."""
    home = scenario.table("home")
    for name in {*names_with(home, PRODUCER), *names_with(home, STORE)} - {"pv", "battery"}:
        raise home.table("devices").error(
            name, "robust sizing takes one array and one battery; leave this out"
        )
    if "sites" in scenario:
        raise scenario.error("sites", "robust sizing takes a [home] alone; leave these out")
    for part in ("battery", "inverter"):
        if home.table(part).get("type", part) != part or "inputs" in home.table(part):
            advice = "to size your own, sweep its parameters with home.grid.import_limit = 0"
            raise InputError(home.table(part).origin, f"robust sizing needs a built-in {part}; {advice}")
    if home.table("controller").get("type", "self_consumption") != "self_consumption" or home.table("grid"):
        warnings.append(f"{home.origin}: the home is sized without its grid, and on self-consumption")
    battery = home.table("battery")
    if "temperature" in battery:
        warnings.append(f"{battery.place('temperature')} is left out, and with it any derating")
    if battery.get("ageing", False):
        warnings.append(
            f"{battery.place('ageing')} is left out; to size for an old battery, give its initial_health"
        )
    home = home.without("controller", "forecast", "tariff", "grid")  # so that devices draw all they want
    home = home.with_entry("battery", battery.without("ageing", "temperature"), battery.origin)
    return scenario.without("outputs").with_entry("home", home, home.origin)


class OffGrid:
    """`load` and `pv` are in kW in each step, the latter for each kW of the array."""

    def __init__(self, loaded: Loaded, monitor: Monitor) -> None:
        nodes, home = loaded.setup.diagram.nodes, loaded.scenario.table("home")
        self._signals = home_of(loaded).statement.signals
        self.battery, self.dt = nodes["battery"].block, float(loaded.plan.clock.step)
        self._stages = {name: nodes[name].block for name in _STAGES if name in nodes}
        shared, own = home.table("inverter"), home.table("pv").table("inverter")
        shared = serving(shared, home.table("battery"))
        curves = {name: (own or shared) if name == "pv_inverter" else shared for name in self._stages}
        fixed = [
            name
            for name, curve in curves.items()
            if {"rating", "name"} & {*curve, *curve.table("parameters")}
        ]
        self._following = [name for name in self._stages if name not in fixed]
        self._record(loaded, monitor)
        self._ask, lack = self._equations(loaded)
        package, self._folder = NativePackage(self.battery), loaded.workspace / "sizing"
        self._folder.mkdir()
        package.write_resources(self._folder)
        library = _library(package, self._ask, lack)
        build_all([library], monitor.compiled)
        self._run = c.CDLL(str(library.path)).cosim_windows

    def _record(self, loaded: Loaded, monitor: Monitor) -> None:
        steps, parts = Steps(loaded.plan, self._signals), []

        def observe(chunk: Chunk) -> None:
            steps.show(chunk)
            is_whole = np.isclose(3600 * steps.hours, self.dt)
            parts.append([steps.mean(name)[is_whole] for name in (_LOAD, _PV)])

        self.summary = perform(loaded, monitor, None, observer=observe).summary
        self.load, pv = np.concatenate(parts, axis=1)
        self.pv = pv / (self.summary["pv_kw"] or 1)

    def _equations(self, loaded: Loaded) -> tuple[ca.Function, ca.Function]:
        """Follows the diagram's own wires, from the battery and the meter back to the load and the array."""
        size, load, pv, power, running = (
            ca.SX.sym(name) for name in ("size", "load", "pv", "power", "running")
        )
        diagram = loaded.setup.diagram
        symbols = {
            name: {field.name: ca.SX.sym(field.name) for field in block.fields(Parameter)}
            for name, block in self._stages.items()
        }
        parameters = [size, *(symbol for own in symbols.values() for symbol in own.values())]
        given = {
            "battery.power": power,
            "battery.running": running,
            "battery.soc": 0,
            "tariff.buy": 0,
            "tariff.sell": 0,
        }
        for name, symbol in ((_LOAD, load), (_PV, size * pv)):
            ((port, factor),) = self._signals[name]
            given[str(port)] = symbol / factor

        def arriving(node: Node, name: str) -> Expression:
            (port,) = node.find(name, "input", node.place)
            if wire := diagram.wires.get(port):
                return leaving(wire.source) * wire.factor + wire.offset
            return (node.settings.get(port.variable) or start_values(port.variable))[0]

        def leaving(port: Port) -> Expression:
            if str(port) not in given:
                node = port.node
                if node.name not in (*_STAGES, "controller"):
                    raise InputError(
                        node.place, "robust sizing cannot follow power through this block; remove its wire"
                    )
                inputs = {field.name: arriving(node, field.name) for field in node.block.fields(Input)}
                outputs = node.block.with_values(inputs | symbols.get(node.name, {})).observe()
                given.update({f"{node.name}.{name}": value for name, value in outputs.items()})
            return given[str(port)]

        asked, supply = (
            arriving(diagram.nodes["battery"], "request"),
            arriving(diagram.nodes["grid"], "supply"),
        )
        ac = arriving(diagram.nodes["controller"], "pv")
        arguments = [ca.vertcat(*parameters), load, pv, power, running]
        return (
            ca.Function("ask", arguments, [asked, ac], {"cse": True}),
            ca.Function("lack", arguments, [positive(load - supply)], {"cse": True}),
        )

    def _parameters(self, pv_kw: float, battery_kwh: float) -> tuple[Array, float]:
        """And the battery's power. An inverter without a rating of its own is as large as what it serves."""
        power, values = self.battery.rating * battery_kwh / self.battery.capacity, [pv_kw]
        is_shared = isinstance(self._stages["dispatch"], HybridDispatch)
        for name, block in self._stages.items():
            served = max(pv_kw, power) if is_shared else pv_kw if name == "pv_inverter" else power
            own = {"rating": max(served, 1e-6)} if name in self._following else {}
            own |= {"standby": 0, "surplus_standby": 0} if not served else {}
            # An inverter that forms the grid follows the load exactly.
            own |= dict.fromkeys(("dead_band", "charge_deviation", "discharge_deviation"), 0)
            values += [own.get(field.name, getattr(block, field.name)) for field in block.fields(Parameter)]
        return np.array(values, float), power

    def losses(self, data: Array, starts: np.ndarray, length: int, pv_kw: float, battery_kwh: float) -> Array:
        """For windows that start at these ascending steps of `data` (load and PV): their steps with unserved
        load, and the sum of its power."""
        (parameters, power), results = self._parameters(pv_kw, battery_kwh), np.empty((len(starts), 2))
        data, steps = np.ascontiguousarray(data, float), np.ascontiguousarray(starts, np.int64)
        home = _Home(
            *(array.ctypes.data for array in (parameters, *data)), data.shape[1], self.dt, battery_kwh, power
        )
        message = c.create_string_buffer(512)
        numbers = c.c_int64(len(steps)), c.c_int64(length)
        if not self._run(
            self._folder.as_uri().encode(), c.byref(home), steps.ctypes, *numbers, results.ctypes, message
        ):
            raise SimulationError(
                f"with {pv_kw:g} kW and {battery_kwh:g} kWh: {message.value.decode(errors='replace')}"
            )
        return results.T

    def flows(self, data: Array, pv_kw: float, battery_kwh: float) -> tuple[Array, Array]:
        """In each step, what the battery is asked for at its terminals, and the PV power on the AC side."""
        asked, ac = self._ask(self._parameters(pv_kw, battery_kwh)[0], data[:1], data[1:], 0, 0)
        return asked.full().ravel(), ac.full().ravel()


def _library(battery: NativePackage, *stages: ca.Function) -> Library:
    generator = ca.CodeGenerator("stages.c", {"static_aux": True})
    for function in stages:
        generator.add(function)
    places = {slot.name: slot.offset for slot in battery.layout.slots}
    numbers = {name.upper(): places[name] for name in ("capacity", "rating", "request", "power", "running")}
    numbers["STAGE_WORK"] = max(
        max(function.sz_w(), function.sz_arg(), function.sz_res()) for function in stages
    )
    definitions = "".join(f"#define {name} {number}\n" for name, number in numbers.items())
    own = {
        "sizing.c": battery.code
        + definitions
        + Path(__file__).with_name("windows.c").read_text(encoding="utf-8")
    }
    part = Library("stages.c", {"stages.c": generator.dump()}, is_part=True)
    return Library("sizing.c", own | runtime_files(*BLOCK_RUNTIME), parts=(part,))
