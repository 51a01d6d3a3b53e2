"""Blocks with states that are large or dear to work out, and that change only now and then."""

from __future__ import annotations

from itertools import accumulate
from typing import NamedTuple

from fmus import symbolic as ca
from fmus.block import Block
from fmus.declaration import Expression, Values


class Renewal(NamedTuple):
    """New values for some states, which count only if they are due."""

    is_due: Expression
    states: Values


class Renewing(Block):
    """Renews some states before a step if that is due. List it before the base class that has the `step`.

    Its FMU renews them in place, so that in the other steps they are neither worked out nor copied."""

    def renewal(self, dt: Expression) -> Renewal:
        """The states that the coming step is to start with instead, and whether they are due."""
        raise NotImplementedError

    def step_after_renewal(self, dt: Expression) -> Values:
        """The rest of the step."""
        return super().step(dt)

    def step(self, dt: Expression) -> Values:
        is_due, fresh = self.renewal(dt)
        new = ca.vertcat(*fresh.values())
        old = ca.vertcat(*(getattr(self, name) for name in fresh))
        symbols = ca.symvar(ca.MX(ca.vertcat(new, old)))
        branches = (ca.Function("states", symbols, [each], {"cse": True}) for each in (new, old))
        chosen = ca.Function.if_else("when_due", *branches)(is_due, *symbols)
        ends = list(accumulate((ca.MX(value).numel() for value in fresh.values()), initial=0))
        states = dict(zip(fresh, ca.vertsplit(chosen, ends), strict=True))
        return states | self.with_values(states).step_after_renewal(dt)
