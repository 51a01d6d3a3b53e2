"""A home without a grid, on self-consumption, that can be run at any size without being loaded again.

It is the scenario's own battery, in the C of its FMU, between its own inverter's equations.
windows.c has the loop that steps them.
"""

from __future__ import annotations

import ctypes as c
from pathlib import Path

import numpy as np

from cosim.energy.accounts.sites import home_of
from cosim.energy.accounts.steps import Steps
from cosim.energy.devices.description import PRODUCER, STORE
from cosim.energy.site.tables import names_with
from cosim.energy.sizing.inverter_equations import InverterEquations
from cosim.errors import InputError, SimulationError
from cosim.master.recorder import Chunk
from cosim.master.run import Monitor
from cosim.scenario.table import Table
from cosim.simulation.application import Summary
from cosim.simulation.loading import Loaded
from cosim.simulation.performing import perform
from fmus import symbolic as ca
from fmus.declaration import Array
from fmus.packaging.compiler import Library, build_all
from fmus.packaging.ctext import runtime_files
from fmus.packaging.native import BLOCK_RUNTIME, NativePackage
from fmus.wording import show_number

_LOAD = "load.power"
_PV = "devices.pv.power"


class _Home(c.Structure):
    """The struct Home of windows.c."""

    _fields_ = (
        ("parameters", c.c_void_p),
        ("load", c.c_void_p),
        ("pv", c.c_void_p),
        ("steps", c.c_int64),
        ("dt", c.c_double),
        ("capacity", c.c_double),
        ("rating", c.c_double),
    )


def off_the_grid(scenario: Table, warnings: list[str]) -> Table:
    """The scenario as it is sized: on self-consumption, with imports that stand for the unserved load."""
    _require_plain_home(scenario)
    home = scenario.table("home")
    battery = home.table("battery")
    if home.table("controller").get("type", "self_consumption") != "self_consumption" or home.table("grid"):
        warnings.append(f"{home.origin}: the home is sized without its grid, and on self-consumption")
    if "temperature" in battery:
        warnings.append(f"{battery.place('temperature')} is left out, and with it any derating")
    if battery.get("ageing", False):
        warnings.append(
            f"{battery.place('ageing')} is left out; to size for an old battery, give its initial_health"
        )
    home = home.without("controller", "forecast", "tariff", "grid")  # so that devices draw all they want
    home = home.with_entry("battery", battery.without("ageing", "temperature"), battery.origin)
    return scenario.without("outputs").with_entry("home", home, home.origin)


def _require_plain_home(scenario: Table) -> None:
    home = scenario.table("home")
    parts = [*names_with(home, PRODUCER), *names_with(home, STORE)]
    further = [name for name in parts if name not in ("pv", "battery")]
    if further:
        problem = "robust sizing takes one array and one battery; leave this out"
        raise home.table("devices").error(further[0], problem)
    if "sites" in scenario:
        raise scenario.error("sites", "robust sizing takes a [home] alone; leave these out")
    for part in ("battery", "inverter"):
        if home.table(part).get("type", part) != part or "inputs" in home.table(part):
            advice = "to size your own, sweep its parameters with home.grid.import_limit = 0"
            raise InputError(home.table(part).origin, f"robust sizing needs a built-in {part}; {advice}")


class OffGrid:
    """The home of a scenario from `off_the_grid`, which is run once to record its load and PV.

    `load` and `pv` are in kW in each step of `dt` seconds, the latter for each kW of the array."""

    def __init__(self, loaded: Loaded, monitor: Monitor) -> None:
        diagram = loaded.setup.diagram
        signals = home_of(loaded).statement.signals
        self.battery = diagram.nodes["battery"].block
        self.dt = float(loaded.plan.clock.step)
        self.summary, (self.load, pv) = _recorded(loaded, monitor)
        self.pv = pv / (self.summary["pv_kw"] or 1)
        self._inverter = InverterEquations(
            diagram, loaded.scenario.table("home"), signals[_LOAD], signals[_PV]
        )

        package = NativePackage(self.battery)
        self._resources = loaded.workspace / "sizing"
        self._resources.mkdir()
        package.write_resources(self._resources)
        library = _library(package, self._inverter.ask, self._inverter.lack)
        build_all([library], monitor.compiled)
        self._run_windows = c.CDLL(str(library.path)).cosim_windows

    def _battery_kw(self, battery_kwh: float) -> float:
        """The battery's power stays in proportion to its capacity."""
        return self.battery.rating * battery_kwh / self.battery.capacity

    def losses(self, data: Array, starts: np.ndarray, length: int, pv_kw: float, battery_kwh: float) -> Array:
        """Two rows, with each window's count of steps that leave load unserved, and the sum of its kW.

        The windows have `length` steps, and start at these ascending steps of `data` (load and PV)."""
        battery_kw = self._battery_kw(battery_kwh)
        parameters = self._inverter.parameters(pv_kw, battery_kw)
        load, pv = np.ascontiguousarray(data, float)
        first_steps = np.ascontiguousarray(starts, np.int64)
        home = _Home(
            parameters=parameters.ctypes.data,
            load=load.ctypes.data,
            pv=pv.ctypes.data,
            steps=len(load),
            dt=self.dt,
            capacity=battery_kwh,
            rating=battery_kw,
        )
        results = np.empty((len(starts), 2))
        message = c.create_string_buffer(512)
        succeeded = self._run_windows(
            self._resources.as_uri().encode(),
            c.byref(home),
            first_steps.ctypes,
            c.c_int64(len(first_steps)),
            c.c_int64(length),
            results.ctypes,
            message,
        )
        if not succeeded:
            problem = message.value.decode(errors="replace")
            raise SimulationError(
                f"with {show_number(pv_kw)} kW and {show_number(battery_kwh)} kWh: {problem}"
            )
        return results.T

    def flows(self, data: Array, pv_kw: float, battery_kwh: float) -> tuple[Array, Array]:
        """Each step's kW that the battery is asked for at its terminals, and the PV's on the AC side."""
        parameters = self._inverter.parameters(pv_kw, self._battery_kw(battery_kwh))
        asked, pv_ac = self._inverter.ask(parameters, data[:1], data[1:], 0, 0)
        return asked.full().ravel(), pv_ac.full().ravel()


def _recorded(loaded: Loaded, monitor: Monitor) -> tuple[Summary, Array]:
    """Runs the scenario. Returns its summary, and two rows with the load and the PV in each whole step."""
    steps = Steps(loaded.plan, home_of(loaded).statement.signals)
    dt = float(loaded.plan.clock.step)
    pieces = []

    def observe(chunk: Chunk) -> None:
        steps.show(chunk)
        is_whole = np.isclose(3600 * steps.hours, dt)
        pieces.append([steps.mean(name)[is_whole] for name in (_LOAD, _PV)])

    summary = perform(loaded, monitor, None, observer=observe).summary
    return summary, np.concatenate(pieces, axis=1)


def _library(battery: NativePackage, *stages: ca.Function) -> Library:
    """The battery's code, followed by windows.c and linked with the inverter's functions."""
    generator = ca.CodeGenerator("stages.c", {"static_aux": True})
    for function in stages:
        generator.add(function)
    places = {slot.name: slot.offset for slot in battery.layout.slots}
    numbers = {name.upper(): places[name] for name in ("capacity", "rating", "request", "power", "running")}
    numbers["STAGE_WORK"] = max(max(each.sz_w(), each.sz_arg(), each.sz_res()) for each in stages)
    definitions = "".join(f"#define {name} {number}\n" for name, number in numbers.items())
    loop = Path(__file__).with_name("windows.c").read_text(encoding="utf-8")
    files = {"sizing.c": battery.code + definitions + loop} | runtime_files(*BLOCK_RUNTIME)
    part = Library("stages.c", {"stages.c": generator.dump()}, is_part=True)
    return Library("sizing.c", files, parts=(part,))
