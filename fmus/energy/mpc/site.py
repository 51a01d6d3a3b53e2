"""The MPC of a site with several things to schedule."""

from collections.abc import Callable, Hashable, Iterator, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import Any, ClassVar, Self

import numpy as np

from fmus import symbolic as ca
from fmus.arithmetic import HOUR, UNLIMITED, positive
from fmus.block import summary
from fmus.declaration import Expression, Field, Input, Output, Parameter, Setting, Values
from fmus.energy.devices.planning import DeviceModel
from fmus.energy.mpc.battery_claim import BatteryClaim, battery_claim
from fmus.energy.mpc.controller import MPCDecision, RecedingHorizon
from fmus.energy.mpc.device_lattice import make_device_solver
from fmus.energy.mpc.lattice import make_solver
from fmus.energy.mpc.plant_model import BATTERY_PARAMETERS
from fmus.energy.mpc.problem import DispatchProblem
from fmus.energy.mpc.slot import Slot
from fmus.energy.mpc.stochastic import OtherPlans, StochasticMPC
from fmus.energy.rules.lookahead import slot_count
from fmus.energy.rules.simple import band_output
from fmus.errors import DeclarationError
from fmus.packaging.recent import Recent

_CLASSES = Recent(32)
_MAIN = ""  # stands for the name of the battery that the MPC's own band is for
_BATTERY_PORTS = ("lowest", "highest", "request")  # that each further battery has

Plans = dict[str, Expression]  # for each device and battery, a column with its AC power in each slot


class SchedulingMPC(RecedingHorizon):
    """What the MPCs of a site share: each device is planned in turn, against the plans of the others."""

    devices: ClassVar[Mapping[str, DeviceModel]] = {}  # by the name that their ports start with
    batteries: ClassVar[tuple[str, ...]] = ()  # such names of the batteries beside the main one
    pv_error: ClassVar[float] = 0  # the share by which devices expect PV to miss its forecast, at most

    rounds = Setting(1, "number of times that each is planned", minimum=1, maximum=10)
    spared = Setting("", "the devices that no battery may serve")

    def _in_rounds(self, names: list[str], improve: Callable[[Plans], Values]) -> tuple[Plans, Values]:
        """Returns the plans after all rounds, and what the last round gave. `improve` is one round, which
        changes the plans in place. As a function, it is compiled once."""
        before = ca.MX.sym("plans", self.slots, len(names))
        plans = dict(zip(names, ca.horzsplit(before), strict=True))
        outcomes = improve(plans)
        results = [ca.horzcat(*plans.values()), *outcomes.values()]
        symbols = ca.symvar(ca.vertcat(*map(ca.vec, results)))
        others = [symbol for symbol in symbols if not ca.is_equal(symbol, before)]
        one_round = ca.Function("round", [before, *others], results, {"cse": True})
        powers = ca.DM.zeros(before.shape)
        for _ in range(self.rounds):
            powers, *values = one_round.call([powers, *others])
        return dict(zip(names, ca.horzsplit(powers), strict=True)), dict(zip(outcomes, values, strict=True))

    def _plan_devices(self, plans: Plans) -> Values:
        """Improves each device's plan in turn, in place."""
        horizon = self.horizon()
        meets_battery_plan = _MAIN in plans and self.rounds > 1
        for name, model in self.devices.items():
            slots = horizon._replace(load=horizon.load + self._beside(plans, name))
            claim = BatteryClaim() if meets_battery_plan else battery_claim(self, slots, self.pv_error)
            claims = ca.horzcat(*(field * ca.DM.ones(self.slots) for field in claim)).T
            solver = make_device_solver(self, model, self.slots)
            plans[name] = solver(
                self.parameters(), slots.matrix(), claims, *self._device_inputs(name, model)
            ).T
        return {}

    def _beside(self, plans: Plans, *names: str) -> Expression:
        """Returns the power in each slot of all plans but the named ones."""
        return sum((plan for name, plan in plans.items() if name not in names), ca.DM.zeros(self.slots))

    def _spared_load(self, plans: Plans) -> Expression:
        return sum((positive(plans[name]) for name in self.spared.split()), ca.DM.zeros(self.slots))

    def _device_inputs(self, name: str, model: DeviceModel) -> tuple[Expression, Expression, Expression]:
        """Returns a device's parameters, its state, and its situation in each slot."""
        state = ca.vertcat(*(getattr(self, f"{name}_{state.name}") for state in model.states))
        seconds = HOUR * self.hours
        conditions = (getattr(self, f"{name}_{port.name}_ahead") for port in model.conditions)
        situations = ca.horzcat(self.time + ca.cumsum(seconds) - seconds, seconds, *conditions).T
        return model.parameters(self, f"{name}_"), state, situations

    def _device_requests(self, plans: Plans, values: Values) -> Values:
        """Returns the devices' outputs. If the solve of `values` failed, they follow their own rules."""
        is_solved = values["fallbacks"] == self.fallbacks
        return {f"{name}_request": ca.if_else(is_solved, plans[name][0], UNLIMITED) for name in self.devices}


class SiteMPC(SchedulingMPC):
    """Nonlinear model predictive control of a site: plans each device and battery in turn against the plans
    of the others, and takes the first step of each."""

    has_battery = Setting(True, "whether its own band is for a battery")

    def decide(self, dt: Expression) -> MPCDecision:
        plans, values = self._in_rounds([*self.devices, *self.batteries, _MAIN], self._round)
        plan = values.pop("plan")
        return MPCDecision(values | self._device_requests(plans, values), plan)

    def _round(self, plans: Plans) -> Values:
        """Improves each of the plans in turn, in place, and returns the outputs for the batteries."""

        @cache
        def solver(is_shared: bool, modes: str) -> ca.Function:
            return make_solver(self.with_values({"shared": is_shared, "modes": modes}), self.slots)

        self._plan_devices(plans)
        spared = self._spared_load(plans)
        outputs: Values = {}
        for number, name in enumerate(self.batteries):
            problem = self._further_battery(name)
            data = problem.horizon(self._beside(plans, name), spared).matrix()
            inflows, to_go = solver(False, "")(problem.parameters(), data)
            plans[name] = problem.drawn(inflows.T, 0)
            # In the plant it follows the surplus before the later batteries do.
            before = self._beside(plans, *self.batteries[number:], _MAIN)
            slot = Slot.first_of(problem.horizon(before, spared).matrix())
            best = problem.best_if_sure(slot, to_go)
            values = problem.first_step(slot, inflows[0], best, ca.fabs(inflows[0]) < ca.inf, before[0])
            outputs |= {f"{name}_{port}": values[port] for port in _BATTERY_PORTS}

        added = self._beside(plans, _MAIN)
        horizon = self.horizon(added, spared)
        data = horizon.matrix()
        inflows = ca.DM.zeros(1, self.slots)
        main_best = None
        if self.has_battery:
            inflows, to_go = solver(self.shared, self.modes)(self.parameters(), data)
            main_best = self.best_if_sure(Slot.first_of(data), to_go)
        plans[_MAIN] = self.drawn(inflows.T, horizon.pv, horizon.clipped)
        decision = self.decision_for(data, inflows, main_best, added[0])
        return outputs | decision.values | {"plan": decision.plan}

    def _further_battery(self, name: str) -> Self:
        """Returns the problem of a battery beside the main one. Its ratings are taken to stay as they are."""
        own = {key: getattr(self, f"{name}_{key}") for key in (*BATTERY_PARAMETERS, "soc")}
        own["capacity"] *= getattr(self, f"{name}_health")
        for side in ("charge", "discharge"):
            own[f"{side}_power"] = ca.fmin(own[f"{side}_power"], getattr(self, f"{name}_{side}_rating"))
        of_the_grid = " ".join(limit for limit in self.varying.split() if not limit.endswith("_rating"))
        return self.with_values(own | {"shared": False, "varying": of_the_grid, "modes": ""})


class StochasticSiteMPC(SchedulingMPC, StochasticMPC):
    """Stochastic model predictive control of a site: plans each device for the forecast, and then the battery
    for the last days as scenarios, beside those plans."""

    pv_error = 0.6

    def other_plans(self) -> OtherPlans:
        return self._together(self._device_plans())

    def _device_plans(self) -> Plans:
        return self._in_rounds(list(self.devices), self._plan_devices)[0]

    def _together(self, plans: Plans) -> OtherPlans:
        return OtherPlans(self._beside(plans), self._spared_load(plans))

    def decide(self, dt: Expression) -> MPCDecision:
        plans = self._device_plans()
        values, plan = self.decide_beside(dt, self._together(plans))
        return MPCDecision(values | self._device_requests(plans, values), plan)


def site_mpc(
    base: type[SchedulingMPC], devices: Mapping[str, DeviceModel], batteries: tuple[str, ...]
) -> type[SchedulingMPC]:
    """Returns the class with parameters and ports for these. One serves all that differ only in numbers."""
    key = (base, *((name, _structure(model)) for name, model in devices.items()), batteries)
    return _CLASSES.get(key, partial(_new_class, base, devices, batteries))


def _structure(model: DeviceModel) -> Hashable:
    """Returns all that a device's equations depend on, apart from the values of its parameters."""
    device = model.device
    settings = (repr(getattr(device, field.name)) for field in device.fields(Setting))
    shapes = (np.shape(getattr(device, field.name)) for field in device.fields(Parameter))
    return type(device), *settings, *shapes


def _new_class(
    base: type[SchedulingMPC], devices: Mapping[str, DeviceModel], batteries: tuple[str, ...]
) -> type[SchedulingMPC]:
    inherited = {field.name for field in base.fields(Field)}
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
        "__doc__": summary(base),
        "__module__": next((name for name in modules if not name.startswith("fmus.")), __name__),
        "devices": devices,
        "batteries": batteries,
        "class_definition": (structures, batteries),
    }
    return type(base.__name__, (base,), members)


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
            ahead = Input(port.unit_in(device), "in each slot", default=port.default, size=slot_count)
            yield name, f"{port.name}_ahead", ahead
    for name in batteries:
        for parameter in DispatchProblem.fields(Parameter):
            if parameter.name in BATTERY_PARAMETERS:
                yield name, parameter.name, replace(parameter)
        yield name, "soc", Input("1", "state of charge at the start of the step")
        yield name, "health", Input("1", "share of its capacity that is left", default=1)
        for side in ("charge", "discharge"):
            yield name, f"{side}_rating", Input("kW", "most power at its temperature", default=UNLIMITED)
        yield name, "lowest", band_output("least power on the AC side")
        yield name, "highest", band_output("most power on the AC side")
    for name in (*devices, *batteries):
        yield name, "request", Output("kW", "power asked for, positive to draw", mean=True)
