"""The MPC of a site with several things to schedule."""

from collections.abc import Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED
from fmus.block import summary
from fmus.declaration import Expression, Field, Input, Output, Parameter, Setting
from fmus.energy.devices.planning import DeviceModel
from fmus.energy.mpc.controller import MPC, MPCDecision
from fmus.energy.mpc.device_lattice import make_device_solver
from fmus.energy.mpc.lattice import make_solver
from fmus.energy.mpc.plant_model import BATTERY_PARAMETERS
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot
from fmus.energy.rules.lookahead import slot_count
from fmus.errors import DeclarationError
from fmus.packaging.recent import Recent

_CLASSES = Recent(32)
_MAIN = ""  # stands for the name of the battery that `request` is for


class SiteMPC(MPC):
    """Nonlinear model predictive control of a site: plans each device and battery in turn against the plans
    of the others, and takes the first step of each."""

    _devices: ClassVar[Mapping[str, DeviceModel]] = {}  # by the name that their ports start with
    _batteries: ClassVar[tuple[str, ...]] = ()  # such names of the batteries beside the main one

    rounds = Setting(1, "number of times that each is planned", minimum=1, maximum=10)
    has_battery = Setting(True, "whether `request` is for a battery")

    def decide(self, dt: Expression) -> MPCDecision:
        names = [*self._devices, *self._batteries, _MAIN]
        before = ca.MX.sym("plans", self.slots, len(names))  # a column of AC powers for each
        plans = dict(zip(names, ca.horzsplit(before), strict=True))
        decision = self._round(plans)
        after = ca.horzcat(*plans.values())
        outcomes = [decision.plan, *decision.values.values()]

        # As a function, a round is compiled once.
        symbols = ca.symvar(ca.vertcat(ca.vec(after), *outcomes))
        others = [symbol for symbol in symbols if not ca.is_equal(symbol, before)]
        one_round = ca.Function("round", [before, *others], [after, *outcomes], {"cse": True})
        powers = ca.DM.zeros(before.shape)
        for _ in range(self.rounds):
            powers, plan, *values = one_round.call([powers, *others])
        return MPCDecision(dict(zip(decision.values, values, strict=True)), plan)

    def _round(self, plans: dict[str, Expression]) -> MPCDecision:
        """Improves each of the plans in turn, in place, and returns the decision that follows from them."""

        @cache
        def solver(is_shared: bool) -> ca.Function:
            return make_solver(self.with_values({"shared": is_shared}), self.slots)

        horizon = self.horizon()
        requests = {}
        for name, model in self._devices.items():
            data = horizon._replace(load=_beside(self, plans, name).load_ahead).matrix()
            device_solver = make_device_solver(self, model, self.slots)
            plans[name] = device_solver(self.parameters(), data, *self._device_inputs(name, model)).T
            requests[name] = plans[name][0]

        for name in self._batteries:
            own = {key: getattr(self, f"{name}_{key}") for key in (*BATTERY_PARAMETERS, "soc")}
            problem = _beside(self.with_values(own | {"shared": False}), plans, name)
            data = problem.horizon().matrix()
            inflows = solver(False)(problem.parameters(), data)
            plans[name] = problem.drawn(inflows.T, 0)
            requests[name], _ = problem.commands(Slot.first_of(data), inflows[0])

        problem = _beside(self, plans, _MAIN)
        data = problem.horizon().matrix()
        inflows = (
            solver(self.shared)(self.parameters(), data) if self.has_battery else ca.DM.zeros(1, self.slots)
        )
        plans[_MAIN] = self.drawn(inflows.T, horizon.pv, horizon.clipped)
        values, plan = problem.decision_for(data, inflows)

        is_solved = values["fallbacks"] == self.fallbacks
        for name, request in requests.items():
            otherwise = UNLIMITED if name in self._devices else 0
            values[f"{name}_request"] = ca.if_else(is_solved, request, otherwise)
        return MPCDecision(values, plan)

    def _device_inputs(self, name: str, model: DeviceModel) -> tuple[Expression, Expression, Expression]:
        """Returns a device's parameters, its state, and its situation in each slot."""
        state = ca.vertcat(*(getattr(self, f"{name}_{state.name}") for state in model.states))
        seconds = HOUR * self.hours
        conditions = (getattr(self, f"{name}_{port.name}_ahead") for port in model.conditions)
        situations = ca.horzcat(self.time + ca.cumsum(seconds) - seconds, seconds, *conditions).T
        return model.parameters(self, f"{name}_"), state, situations


def _beside(problem: SiteMPC, plans: Mapping[str, Expression], name: str) -> SiteMPC:
    """Returns the problem with all plans but the named one as part of the load."""
    load = sum((plan for other, plan in plans.items() if other != name), problem.over_horizon("load"))
    return problem.with_values({"load": load[0], "load_ahead": load})


def site_mpc(devices: Mapping[str, DeviceModel], batteries: tuple[str, ...]) -> type[SiteMPC]:
    """Returns the class with parameters and ports for these. One serves all that differ only in numbers."""
    key = (*((name, _structure(model)) for name, model in devices.items()), batteries)
    return _CLASSES.get(key, partial(_new_class, devices, batteries))


def _structure(model: DeviceModel) -> Hashable:
    """Returns all that a device's equations depend on, apart from the values of its parameters."""
    device = model.device
    settings = (repr(getattr(device, field.name)) for field in device.fields(Setting))
    shapes = (np.shape(getattr(device, field.name)) for field in device.fields(Parameter))
    return type(device), *settings, *shapes


def _new_class(devices: Mapping[str, DeviceModel], batteries: tuple[str, ...]) -> type[SiteMPC]:
    inherited = {field.name for field in SiteMPC.fields(Field)}
    members: dict[str, Any] = {}
    for name, key, field in _added_fields(devices, batteries):
        full_name = f"{name}_{key}"
        if full_name in members or full_name in inherited:
            raise DeclarationError(f'the MPC would have two variables called "{full_name}"; rename "{name}"')
        members[full_name] = field
    # With a user's equations in it, it is the user's block, whose C is made anew each time.
    modules = [type(model.device).__module__ for model in devices.values()]
    structures = [(name, repr(_structure(model))) for name, model in devices.items()]
    members |= {
        "__doc__": summary(SiteMPC),
        "__module__": next((name for name in modules if not name.startswith("fmus.")), __name__),
        "_devices": devices,
        "_batteries": batteries,
        "class_definition": (structures, batteries),
    }
    return type("SiteMPC", (SiteMPC,), members)


def _added_fields(
    devices: Mapping[str, DeviceModel], batteries: tuple[str, ...]
) -> Iterator[tuple[str, str, Field]]:
    """Yields each field that the MPC needs for them, after the name of its owner and its name there."""
    for name, model in devices.items():
        device = model.device
        for parameter in device.fields(Parameter):
            yield name, parameter.name, replace(parameter, unit=parameter.unit_in(device))
        for state in model.states:
            yield name, state.name, Input(state.unit_in(device), "at the start of the step")
        for port in model.conditions:
            yield name, f"{port.name}_ahead", Input(port.unit_in(device), "in each slot", size=slot_count)
    for name in batteries:
        for parameter in DispatchProblem.fields(Parameter):
            if parameter.name in BATTERY_PARAMETERS:
                yield name, parameter.name, replace(parameter)
        yield name, "soc", Input("1", "state of charge at the start of the step")
    for name in (*devices, *batteries):
        yield name, "request", Output("kW", "power asked for, positive to draw", mean=True)
