"""Turns CasADi functions into C, with vector loops where they use fmus/lanes.py.

Such functions are long, so the rest of their C is made short: scans become loops, and copies are dropped.
"""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence

from fmus import symbolic as ca
from fmus.lanes import LOOP
from fmus.loops import SCAN
from fmus.packaging.ctext import runtime_files, template
from fmus.packaging.lane_code import vector_loop

# One of CasADi's functions in C. The comment before it starts with its name in Python.
_DEFINITION = re.compile(
    r"^/\* (?P<title>\w+):[^\n]*\*/\nstatic int (?P<name>casadi_f\d+)\([^\n]*\{\n(?P<body>.*?)^\}\n\n",
    re.MULTILINE | re.DOTALL,
)
_CALLED = re.compile(r"\bcasadi_f\d+(?=\()")
# Patterns in CasADi's C, and how runtime/compact.h has them written.
_COMPACTING = {
    r"for \(i=0; i<n; \+\+i\) \*y\+\+ = \*x\+\+;": "APPEND(y, x, n);",
    r"for \(i=0, cs=(\S+); i<(\d+); \+\+i\) \*rr\+\+ = \*cs\+\+;": r"APPEND(rr, \1, \2);",
    r"for \(": "ROLLED for (",
    r"\nstatic (?=int casadi_f|void casadi_(?!copy))": "\nstatic OUT_OF_LINE ",
}


def c_code(functions: Sequence[ca.Function]) -> str:
    """Returns C with CasADi's usual entry points for these functions."""
    inner = {each.name(): each for function in functions for each in function.find_functions()}
    has_loops = any(name.startswith(LOOP) for name in inner)
    generator = ca.CodeGenerator("equations.c", {"static_aux": True, "verbose": not has_loops})
    for function in functions:
        generator.add(function)
    code = str(generator.dump())
    if not has_loops:
        return code
    loops = {name: vector_loop(each) for name, each in sorted(inner.items()) if name.startswith(LOOP)}
    written = {name: loop for name, loop in loops.items() if loop}
    definitions = {found["name"]: found for found in _DEFINITION.finditer(code)}
    bodies = {}
    for name, found in definitions.items():
        title = found["title"]
        if title in written:
            bodies[name] = f"  {title}(arg, res[0]);\n  return 0;\n"
        elif title.startswith(SCAN) and (body := _scan_body(inner[title], name, definitions)):
            bodies[name] = body
    code = _without_unused(_without_copies(_with_bodies(code, bodies)))
    for pattern, compact in _COMPACTING.items():
        code = re.sub(pattern, compact, code)
    return "".join([*runtime_files("lanes.h", "compact.h").values(), *written.values(), code])


def _scan_body(scan: ca.Function, name: str, definitions: Mapping[str, re.Match[str]]) -> str | None:
    """Returns a scan as a loop, or None if that would not pass its step what it expects."""
    _, direction, _, title = scan.name().split("_", 3)
    step = next(inner for inner in scan.find_functions() if inner.name() == title)
    inputs, outputs = range(step.n_in()), range(step.n_out())
    is_dense = all(step.sparsity_in(number).is_dense() for number in inputs)
    is_dense &= all(step.sparsity_out(number).is_dense() for number in outputs)
    has_same_rows = all(scan.size1_in(number) == step.size1_in(number) for number in inputs)
    has_room = scan.sz_w() >= scan.nnz_out(0) + step.sz_w()
    if not (is_dense and has_same_rows and has_room):
        return None
    while definitions[name]["title"] != title:  # through the layers of CasADi's own loop
        name = _CALLED.findall(definitions[name]["body"])[0]
    return template("scan.c").render(
        step=name,
        count=scan.nnz_out(0) // step.nnz_out(0),
        backwards=direction == "backwards",
        strides=[
            step.nnz_in(number) if scan.nnz_in(number) > step.nnz_in(number) else 0 for number in inputs
        ],
        sizes=[step.nnz_out(number) for number in outputs],
    )


def _with_bodies(code: str, bodies: Mapping[str, str]) -> str:
    """Returns the code with other bodies for some functions, by their names in C."""

    def replaced(found: re.Match[str]) -> str:
        return found[0].replace(found["body"], bodies.get(found["name"], found["body"]))

    return _DEFINITION.sub(replaced, code)


def _without_copies(code: str) -> str:
    """Returns the code with calls to only the first of equal functions. Each comes after those it calls."""
    first_with: dict[str, str] = {}
    first_of: dict[str, str] = {}

    def redirected(text: str) -> str:
        return _CALLED.sub(lambda call: first_of.get(call[0], call[0]), text)

    def unless_copy(found: re.Match[str]) -> str:
        first_of[found["name"]] = first_with.setdefault(redirected(found["body"]), found["name"])
        return found[0] if first_of[found["name"]] == found["name"] else ""

    return redirected(_DEFINITION.sub(unless_copy, code))


def _without_unused(code: str) -> str:
    """Returns the code without the functions that no entry point reaches."""
    used = set(_CALLED.findall(_DEFINITION.sub("", code)))
    for found in reversed(list(_DEFINITION.finditer(code))):
        if found["name"] in used:
            used.update(_CALLED.findall(found["body"]))
    return _DEFINITION.sub(lambda found: found[0] if found["name"] in used else "", code)
