"""The MPC of a site with several things to schedule."""

from collections.abc import Hashable, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED
from fmus.block import summary
from fmus.declaration import Expression, Field, Input, Output, Parameter, Setting, Values
from fmus.energy.devices.planning import DeviceModel
from fmus.energy.mpc.controller import MPC
from fmus.energy.mpc.device_lattice import make_device_solver
from fmus.energy.mpc.lattice import make_solver
from fmus.energy.mpc.problem import BATTERY_PARAMETERS, DispatchProblem, Slot
from fmus.energy.rules.lookahead import slot_count
from fmus.errors import DeclarationError
from fmus.packaging.recent import Recent

_CLASSES = Recent(32)


class SiteMPC(MPC):
    """Nonlinear model predictive control of a site: plans each device and battery in turn against the plans
    of the others, and takes the first step of each."""

    _devices: ClassVar[Mapping[str, DeviceModel]] = {}  # by the name that their ports start with
    _batteries: ClassVar[tuple[str, ...]] = ()  # likewise, beside the one that `request` is for

    rounds = Setting(1, "in which each is planned", minimum=1, maximum=10)
    has_battery = Setting(True, "whether `request` is for a battery")

    def _decide(self, dt: Expression) -> Values:
        names = [*self._devices, *self._batteries, ""]
        before = ca.MX.sym("plans", self.slots, len(names))  # a column of AC powers for each
        plans = dict(zip(names, ca.horzsplit(before), strict=True))
        values = self._round(plans)
        after = ca.horzcat(*plans.values())
        # As a function, a round is compiled once.
        others = [
            each
            for each in ca.symvar(ca.vertcat(ca.vec(after), *values.values()))
            if not ca.is_equal(each, before)
        ]
        one_round = ca.Function("round", [before, *others], [after, *values.values()], {"cse": True})
        results = [ca.DM.zeros(before.shape)]
        for _ in range(self.rounds):
            results = one_round.call([results[0], *others])
        return dict(zip(values, results[1:], strict=True))

    def _round(self, plans: dict[str, Expression]) -> Values:
        """Improves each of the plans in turn, and returns the outputs that follow from them."""
        requests, usual = {}, self.horizon()
        for name, model in self._devices.items():
            data = usual._replace(load=self._beside(self, plans, name).load_ahead).matrix()
            solver = make_device_solver(self, model, self.slots)
            plans[name] = solver(self.parameters(), data, *self._situation(name, model)).T
            requests[name] = plans[name][0]
        solver_for = cache(lambda shared: make_solver(self.with_values({"shared": shared}), self.slots))
        for name in self._batteries:
            own = {key: getattr(self, f"{name}_{key}") for key in (*BATTERY_PARAMETERS, "soc")}
            problem = self._beside(self.with_values(own | {"shared": False}), plans, name)
            data = problem.horizon().matrix()
            x = solver_for(False)(problem.parameters(), data)
            plans[name] = problem.drawn(x.T, 0)
            requests[name] = problem.commands(Slot(*ca.vertsplit(data[:, 0])), x[0])[0]
        problem = self._beside(self, plans, "")
        data = problem.horizon().matrix()
        x = (
            solver_for(self.shared)(self.parameters(), data)
            if self.has_battery
            else ca.DM.zeros(1, self.slots)
        )
        plans[""] = self.drawn(x.T, usual.pv, usual.clipped)
        values = problem._following(data, x)
        solved = values["fallbacks"] == self.fallbacks
        otherwise = dict.fromkeys(self._batteries, 0) | dict.fromkeys(self._devices, UNLIMITED)
        return values | {
            f"{name}_request": ca.if_else(solved, requests[name], otherwise[name]) for name in requests
        }

    @staticmethod
    def _beside(problem: "SiteMPC", plans: Mapping[str, Expression], name: str) -> "SiteMPC":
        """With all plans but one as part of the load."""
        load = sum((plan for other, plan in plans.items() if other != name), problem.over_horizon("load"))
        return problem.with_values({"load": load[0], "load_ahead": load})

    def _situation(self, name: str, model: DeviceModel) -> tuple[Expression, ...]:
        seconds = HOUR * self.hours
        conditions = (getattr(self, f"{name}_{port.name}_ahead") for port in model.conditions)
        return (
            model.parameters(self, f"{name}_"),
            ca.vertcat(*(getattr(self, f"{name}_{state.name}") for state in model.states)),
            ca.horzcat(self.time + ca.cumsum(seconds) - seconds, seconds, *conditions).T,
        )


def site_mpc(devices: Mapping[str, DeviceModel], batteries: tuple[str, ...]) -> type[SiteMPC]:
    """The class with parameters and ports for these. One class serves all that differ only in numbers."""
    key = (*((name, _structure(model)) for name, model in devices.items()), batteries)
    return _CLASSES.get(key, partial(_site_mpc, devices, batteries))


def _structure(model: DeviceModel) -> Hashable:
    device = model.device
    settings = (repr(getattr(device, field.name)) for field in device.fields(Setting))
    return (
        type(device),
        *settings,
        *(np.shape(getattr(device, field.name)) for field in device.fields(Parameter)),
    )


def _site_mpc(devices: Mapping[str, DeviceModel], batteries: tuple[str, ...]) -> type[SiteMPC]:
    fields: dict[str, Any] = {}

    def add(name: str, key: str, field: Field) -> None:
        if f"{name}_{key}" in fields | SiteMPC._fields:
            raise DeclarationError(f'the MPC would have two variables called "{name}_{key}"; rename "{name}"')
        fields[f"{name}_{key}"] = field

    for name, model in devices.items():
        device = model.device
        for parameter in device.fields(Parameter):
            add(name, parameter.name, replace(parameter, unit=parameter.unit_in(device)))
        for state in model.states:
            add(name, state.name, Input(state.unit_in(device), "at the start of the step"))
        for port in model.conditions:
            add(name, f"{port.name}_ahead", Input(port.unit_in(device), "in each slot", size=slot_count))
    for name in batteries:
        for field in filter(
            lambda field: field.name in BATTERY_PARAMETERS, DispatchProblem.fields(Parameter)
        ):
            add(name, field.name, replace(field))
        add(name, "soc", Input("1", "state of charge at the start of the step"))
    for name in (*devices, *batteries):
        add(name, "request", Output("kW", "power asked for, positive to draw", mean=True))
    # With a user's equations in it, it is the user's block, whose C is made anew each time.
    modules = [type(model.device).__module__ for model in devices.values()]
    module = next((name for name in modules if not name.startswith("fmus.")), __name__)
    facts = {"__doc__": summary(SiteMPC), "__module__": module, "_devices": devices, "_batteries": batteries}
    structures = [(name, repr(_structure(model))) for name, model in devices.items()]
    return type("SiteMPC", (SiteMPC,), facts | fields | {"class_definition": (structures, batteries)})
