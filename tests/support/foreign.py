"""Packs the FMUs in models.c, with model descriptions written here."""

import itertools
import shutil
import subprocess
import sys
import tempfile
import zipfile
from dataclasses import dataclass, replace
from pathlib import Path

import fmpy

from fmus.packaging.compiler import Library
from support import unavailable


@dataclass
class V:
    name: str
    reference: int
    causality: str
    start: object = None
    type: str = "Real"
    reads: tuple = ()
    extra: str = ""
    children: str = ""
    tunable: bool = False
    discrete: bool = False


def state(name, reference, start):
    return V(name, reference, "output", start)


def _types(version):
    types = {"real": "Real", "count": "Integer", "flag": "Boolean", "mode": "Enumeration"}
    types |= {"single": "Float32", "byte": "UInt8"} if version == 3 else {}
    variables = [V("text", 8, "input", "", "String"), V("text_out", 18, "output", None, "String", ("text",))]
    for i, (name, kind) in enumerate(types.items()):
        extra, start = (
            ('declaredType="Mode"', 1) if name == "mode" else ("", "false" if name == "flag" else 0)
        )
        variables.append(V(name, i, "input", start, kind, extra=extra))
        variables.append(V(f"{name}_out", 10 + i, "output", None, kind, (name,), extra))
    return variables


_N, _TWO = '<Dimension valueReference="0"/>', '<Dimension start="2"/>'
MODELS = {
    "gain": [
        *(V("u", 0, "input", 0), V("y", 1, "output", reads=("u",))),
        *(V("k", 2, "parameter", 1, extra='min="-1000"'), V("part.bias", 3, "parameter", 0)),
    ],
    # Two unit masses, each on a unit spring to the wall, joined by a spring k.
    "left_mass": [state("x", 0, 1), state("v", 1, 0), V("force", 2, "input", 0), V("calls", 9, "local")],
    "right_mass": [
        *(state("x", 0, 0), state("v", 1, 0), V("other", 2, "input", 0)),
        *(V("force", 3, "output", reads=("other",)), V("k", 4, "parameter", 1)),
    ],
    "ball": [
        *(state("h", 0, 1), state("v", 1, 0), V("e", 2, "parameter", 0.7)),
        *(state("impact", 3, 0), state("bounces", 4, 0)),
    ],
    "ticker": [
        state("ticks", 0, 0),
        state("last", 1, 0),
        V("period", 2, "parameter", 1),
        V("most", 3, "parameter", 1e9),
    ],
    "lag": [state("x", 0, 0), V("u", 2, "input", 0)],
    "types": _types,
    "faulty": [state("y", 0, 0), V("how", 1, "parameter", 0), V("when", 2, "parameter", 0.5)],
    "counter": [state("count", 0, 0), state("size", 1, 0)],
    "alarm": [state("rang", 0, 0), state("when", 1, 0), V("at", 2, "parameter", 0)],
    "strobe": [state("flips", 0, 0), state("lit", 1, 1), V("rate", 2, "parameter", 1)],
    "swing": [state("x", 0, 1), state("v", 1, 0), state("lowest", 2, 1), V("nominal", 3, "parameter", 1)],
    "witness": [state("elapsed", 0, 0), state("tolerance", 1, 0)],
    "channels": [
        *(V("u1", 0, "input", 0), V("u2", 1, "input", 0)),
        *(V("y1", 2, "output", reads=("u1",)), V("y2", 3, "output", reads=("u2",))),
    ],
    "borrower": [state("total", 0, 0), V("amount", 1, "parameter", 1)],
    "reagent": [
        *(state("y", 0, 0), V("next", 2, "input", 0), V("last", 3, "input", 0)),
        *(V("species", 4, "parameter", 0), V("calls", 9, "local")),
    ],
    "table": [state("x", 0, 0), state("v", 1, 1), V("omega", 2, "parameter", 5)],
    "rider": [
        *(state("h", 0, 1), state("v", 1, 0), V("e", 2, "parameter", 0.9), state("impact", 3, 0)),
        *(state("bounces", 4, 0), V("floor", 5, "input", 0), V("speed", 6, "input", 0)),
    ],
    "slider": [state("x", 0, 0.25)],  # always heads for zero, at full speed
    # The time for which its input is above a level. Its indicator shows only a sign, as OpenModelica's do.
    "peaks": [state("above", 0, 0), V("u", 2, "input", 0), V("level", 3, "parameter", 0)],
    # y = u / 2 + 1, and what its last step was told of states that may be restored.
    "promise": [V("u", 0, "input", 0), V("y", 1, "output", reads=("u",)), state("is_final", 2, 0)],
    "stair": [V("count", 0, "output", 0, discrete=True), V("period", 2, "parameter", 1)],
    # At each tick of a clock it adds its input to a sum, and multiplies the clock's interval by `growth`.
    "sampler": [
        V("sum", 0, "output", reads=("u",), extra='clocks="7"', discrete=True),
        *(
            V("ticks", 1, "output", 0, discrete=True),
            V("u", 2, "input", 0, extra='clocks="7"', discrete=True),
        ),
        *(
            V("last", 4, "output", 0, discrete=True),
            V("interval", 5, "parameter", 0.25),
            V("growth", 6, "parameter", 1),
        ),
        V("clock", 7, "input", None, "Clock", extra='intervalVariability="constant" intervalDecimal="0.25"'),
    ],
    "matrix": [
        *(V("n", 0, "structuralParameter", 2, "UInt64"), V("u", 10, "input", 0, children=_N)),
        *(V("y", 20, "output", reads=("u",), children=_TWO), V("a", 30, "parameter", 0, children=_TWO + _N)),
    ],
}
_STATES = {"left_mass": 2, "right_mass": 2, "ball": 2, "lag": 1, "swing": 2}
_STATES |= {"reagent": 1, "table": 2, "rider": 2, "slider": 1, "peaks": 1}
HOW = {"error": 1, "nan": 2, "crash": 3, "hang": 4, "exit": 5, "end": 6, "warn": 7, "discard": 8, "fatal": 9}
_NUMBERS = itertools.count()


def _variable(v, version, units):
    fixed, kind = v.causality.lower().endswith("parameter"), v.type
    variability = "fixed" if fixed else "continuous" if kind in ("Real", "Float32") else "discrete"
    variability = "tunable" if v.tunable else "discrete" if v.discrete else variability
    common = f'name="{v.name}" valueReference="{v.reference}" causality="{v.causality}"'
    common += f' variability="{variability}"'
    common += ' initial="exact"' if v.causality == "output" and v.start is not None else ""
    own = v.extra + (f' unit="{units[v.name]}"' if v.name in units else "")
    if version == 3 and kind == "String":
        start = "" if v.start is None else f'<Start value="{v.start}"/>'
        return f"<String {common}>{start}</String>"
    own += "" if v.start is None else f' start="{v.start}"'
    if version == 2:
        return f"<ScalarVariable {common}><{kind} {own}/></ScalarVariable>"
    kind = {"Real": "Float64", "Integer": "Int32"}.get(kind, kind)
    return f"<{kind} {common} {own}>{v.children}</{kind}>"


def _description(model, variables, version, exchange, rollback, variable_step, dependencies, units, can):
    word = "FMUstate" if version == 2 else "FMUState"
    flags = f'modelIdentifier="{model}" canGetAndSet{word}="{rollback:d}" canSerialize{word}="{rollback:d}"'
    flags += f" {can}"
    varies = f'canHandleVariableCommunicationStepSize="{variable_step:d}"'
    interface = f"<ModelExchange {flags}/>" if exchange else f"<CoSimulation {flags} {varies}/>"
    items = '<Item name="off" value="1"/><Item name="eco" value="2"/><Item name="boost" value="5"/>'
    number = {v.name: i + 1 if version == 2 else v.reference for i, v in enumerate(variables)}
    outputs = [
        f'"{number[v.name]}" ' + f'dependencies="{" ".join(str(number[n]) for n in v.reads)}"' * dependencies
        for v in variables
        if v.causality == "output"
    ]
    states, indicators = (
        _STATES.get(model, 0),
        int(model in ("ball", "alarm", "strobe", "rider", "slider", "peaks")),
    )
    rates = [1 if version == 2 else 0] * states
    if "Directional" in can:  # for which each derivative must be a variable that names its state
        rates = [len(variables) + 1 + i if version == 2 else 10 + i for i in range(states)]
        variables += [
            V(f"rate{i}", 10 + i, "local", extra=f'derivative="{i + (version == 2)}"') for i in range(states)
        ]
    if version == 2:
        head = f'guid="x" numberOfEventIndicators="{indicators}"'
        types = f'<SimpleType name="Mode"><Enumeration>{items}</Enumeration></SimpleType>'
        structure = "<Outputs>" + "".join(f"<Unknown index={text}/>" for text in outputs) + "</Outputs>"
        structure += (
            "<Derivatives>" + "".join(f'<Unknown index="{i}"/>' for i in rates) + "</Derivatives>"
        ) * bool(states)
    else:
        head, types = 'instantiationToken="x"', f'<EnumerationType name="Mode">{items}</EnumerationType>'
        structure = "".join(f"<Output valueReference={text}/>" for text in outputs)
        structure += "".join(f'<ContinuousStateDerivative valueReference="{i}"/>' for i in rates)
        structure += '<EventIndicator valueReference="0"/>' * indicators
    listed = "\n".join(_variable(v, version, units) for v in variables)
    return f"""<?xml version="1.0" encoding="UTF-8"?>
<fmiModelDescription fmiVersion="{version}.0" modelName="{model}" {head}>
{interface}<TypeDefinitions>{types}</TypeDefinitions>
<ModelVariables>{listed}</ModelVariables>
<ModelStructure>{structure}</ModelStructure></fmiModelDescription>"""


def _with_library(sources, library):
    if sys.platform != "linux" or not shutil.which("gcc"):
        unavailable("an FMU that bundles a library is built with gcc, on Linux")
    folder = Path(tempfile.mkdtemp(dir="."))
    for name, text in (sources | {"total.c": library}).items():
        (folder / name).write_text(text)
    for words in ("total.c -o libtotal.so", "models.c -L. -ltotal -lm -Wl,-rpath,$ORIGIN -o model.so"):
        subprocess.run(["gcc", "-shared", "-fPIC", *words.split()], cwd=folder, check=True)
    return {"": folder / "model.so", "libtotal.so": folder / "libtotal.so"}


def replacing(old, new):
    def edit(xml):
        assert old in xml
        return xml.replace(old, new)

    return edit


def fmu_file(
    model,
    version=2,
    *,
    exchange=False,
    rollback=True,
    variable_step=True,
    dependencies=True,
    units=None,
    tunable=(),
    library=None,
    can="",
    edit=str,
):
    """Writes an FMU to the current folder. `edit` may change its model description. `library` is the C
    source of one that it bundles, and `can` has further attributes of its interface."""
    variables = MODELS[model](version) if model == "types" else MODELS[model]
    variables = [replace(v, tunable=v.name in tunable) for v in variables]
    starts = ", ".join(f"[{v.reference}] = {v.start}" for v in variables if isinstance(v.start, int | float))
    inputs = sum(1 << v.reference for v in variables if v.causality == "input")
    macros = {"MODEL": model.upper(), "FMI": version, "EXCHANGE": int(exchange), "STARTS": starts}
    macros |= {"STATES": _STATES.get(model, 0), "INPUTS": f"{inputs}ull"}
    macros |= {"TUNABLE": f"{sum(1 << v.reference for v in variables if v.tunable)}ull"}
    discrete = (v for v in variables if v.discrete or v.tunable or v.type not in ("Real", "Float32"))
    macros |= {"DISCRETE": f"{sum(1 << v.reference for v in discrete)}ull"}
    macros |= {"BUNDLES": int(bool(library))}
    sources = {file.name: file.read_text() for file in (Path(fmpy.__file__).parent / "c-code").glob("fmi*.h")}
    sources["config.h"] = "".join(f"#define {name} {value}\n" for name, value in macros.items())
    sources |= {name: Path(__file__).with_name(name).read_text() for name in ("models.c", "capabilities.c")}
    xml = _description(
        model, variables, version, exchange, rollback, variable_step, dependencies, units or {}, can
    )
    path = Path(f"{model}{next(_NUMBERS)}.fmu").absolute()
    platform = fmpy.platform if version == 2 else fmpy.platform_tuple
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("modelDescription.xml", edit(xml))
        binaries = _with_library(sources, library) if library else {"": Library("models.c", sources).build()}
        for name, file in binaries.items():
            archive.write(file, f"binaries/{platform}/{name or model + fmpy.sharedLibraryExtension}")
    return path


def fmu(model, inputs=None, parameters=None, keys=None, **options):
    """The table of a block that is such an FMU."""
    inputs = {"u": inputs} if inputs is not None and not isinstance(inputs, dict) else inputs
    path = str(fmu_file(model, **options))
    return {
        "type": "fmu",
        "path": path,
        "inputs": inputs or {},
        "parameters": parameters or {},
        **(keys or {}),
    }


def two_masses(**options):
    return {
        "left": fmu("left_mass", {"force": "right.force"}, **options),
        "right": fmu("right_mass", {"other": "left.x"}, **options),
    }
