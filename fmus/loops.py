"""Loops and branches as CasADi functions, to differentiate and compile."""

from __future__ import annotations

from collections.abc import Sequence
from hashlib import sha256
from typing import Any

from fmus import symbolic as ca

_BRANCH = "unless_done"
SCAN = "scan_"  # the name of a scan is this, its direction, a digest of its shape, and its step's name


def scan(step: ca.Function, *arguments: Any, backwards: bool = False) -> list[ca.MX]:
    """Returns the results of many steps side by side. Each step's first result is the next one's first input.

    The other arguments have an input for each step side by side, or one for all. Going `backwards` it starts
    with the last ones. This is CasADi's `mapaccum`, which packaging/equations.py writes as a loop in C."""
    shapes = [ca.MX(argument).shape for argument in arguments]
    count = max(columns // step.size2_in(number) for number, (_, columns) in enumerate(shapes))
    inputs = [ca.MX.sym("input", *shape) for shape in shapes]

    def in_order(matrix: ca.MX, width: int) -> ca.MX:
        return ca.horzcat(*ca.horzsplit(matrix, width)[::-1]) if backwards else matrix

    ordered = [in_order(each, step.size2_in(number)) for number, each in enumerate(inputs)]
    found = step.mapaccum(count).call(ordered)
    results = [in_order(each, step.size2_out(number)) for number, each in enumerate(found)]
    shape = sha256(f"{step} {shapes}".encode()).hexdigest()[:16]
    name = f"{SCAN}{'backwards' if backwards else 'forwards'}_{shape}_{step.name()}"
    return list(ca.Function(name, inputs, results).call(arguments))


def repeated(body: ca.Function, depth: int) -> ca.Function:
    """Applies `body(carry, fixed) -> carry` once, and then while carry[0] > 0: at most 2^depth - 1 times.

    CasADi has branches but no loops, so this is a tree of branches. A short loop visits only its top."""
    carry = ca.MX.sym("carry", body.sparsity_in(0))
    fixed = ca.MX.sym("fixed", body.sparsity_in(1))
    idle = ca.Function("idle", [carry, fixed], [carry])
    loop = body
    for level in range(1, depth):
        unless_done = ca.Function.if_else(f"{_BRANCH}{level}", loop, idle)
        result = body(carry, fixed)
        for _ in range(2):
            result = unless_done(result[0] > 0, result, fixed)
        loop = ca.Function(f"loop{level}", [carry, fixed], [result])
    return loop


def is_finite(*parts: Any) -> ca.MX:
    """Returns an expression that is 1 if every entry of these matrices is finite, and otherwise 0."""
    return ca.fabs(sum(ca.sum1(ca.vec(part)) for part in parts)) < ca.inf


def first_finite(ways: Sequence[ca.Function]) -> ca.Function:
    """Joins functions that compute the same into one, which gives the first results that are finite.

    Later functions are called only if the earlier ones fail, so they may be slower and safer.
    """
    first = in_scalars(ways[0]) or ways[0]
    if len(ways) == 1:
        return first
    arguments = [ca.MX.sym(f"a{i}", first.sparsity_in(i)) for i in range(first.n_in())]
    given = [ca.MX.sym(f"r{i}", *first.size_out(i)) for i in range(first.n_out())]
    kept = ca.Function("kept", [*arguments, *given], given)
    later = [ca.densify(result) for result in first_finite(ways[1:]).call(arguments)]
    choice = ca.Function.if_else(f"{_BRANCH}_well", kept, ca.Function("again", [*arguments, *given], later))
    results = first.call(arguments)
    return ca.Function(first.name(), arguments, choice.call([is_finite(*results), *arguments, *results]))


def in_scalars(function: ca.Function) -> ca.Function | None:
    """Returns the function in scalar operations, which run faster.

    Returns None if it has a loop, a solver or a table, which cannot be taken apart.
    """
    if any(inner.name().startswith(_BRANCH) for inner in function.find_functions()):
        return None  # which would be written out to its greatest length
    try:
        scalar = function.expand(function.name(), {"cse": True})
    except RuntimeError:
        return None
    calls = any(scalar.instruction_id(k) == ca.OP_CALL for k in range(scalar.n_instructions()))
    return None if calls else scalar
