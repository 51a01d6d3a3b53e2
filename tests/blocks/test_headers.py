"""Each C header compiles alone, and twice over, given only the generated definitions that it asks for."""

import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from support import ROOT
from support.exported import program

from fmus.declaration import Staircase
from fmus.forms import in_continuous_time
from fmus.packaging.native import NativePackage
from fmus.signals.delay import Delay
from fmus.signals.series import flat_polyline

RUNTIME = ROOT / "fmus/runtime"
HEADERS = [*sorted(RUNTIME.rglob("*.h")), ROOT / "cosim/exporting/wrapper.h"]
BLOCKS = {
    "sampled": Delay(delay=1),
    "delay": in_continuous_time(Delay(delay=1)),
    "series": in_continuous_time(flat_polyline(Staircase(np.arange(2.0), np.ones(1)), None)),
}
# The headers that ask for generated definitions, each with the kinds that it is compiled after.
ASKING = {
    "block.h": [*BLOCKS],
    "block_model.h": [*BLOCKS],
    "block_shape.h": ["sampled"],
    "continuous.h": ["delay", "series"],
    "delays.h": ["delay"],
    "member.h": [*BLOCKS, "python"],
    "pieces.h": ["series"],
    "python.h": ["python"],
    "resources.h": ["sampled"],
    "sampled.h": ["sampled"],
}
MODELICA_UTILITIES = """
void ModelicaError(const char *);
void ModelicaFormatError(const char *, ...);
void ModelicaFormatMessage(const char *, ...);
"""


@cache
def generated(kind):
    if kind == "python":
        return "#define BLOCK_CLASS example\n#define IS_PYTHON\n#define N_VALUES 3\n"
    code = NativePackage(BLOCKS[kind]).code
    assert code.count('#include "block.h"') == 1
    return "#define BLOCK_CLASS example\n" + code.replace('#include "block.h"', "")


def complaints(header, before="", with_solver=True):
    Path("config.h").write_text(f"#define WITH_SOLVER {with_solver:d}\n")
    Path("ModelicaUtilities.h").write_text(MODELICA_UTILITIES)
    Path("alone.c").write_text(f'{before}#include "{header}"\n#include "{header}"\ntypedef int not_empty;\n')
    flags = ["-std=c99", "-fsyntax-only", "-Werror=implicit-function-declaration"]
    folders = ["-I.", f"-I{RUNTIME}", f"-I{RUNTIME / 'core'}"]
    done = subprocess.run([program("gcc"), *flags, *folders, "alone.c"], capture_output=True, text=True)
    return done.stderr if done.returncode else ""


@pytest.mark.parametrize("header", HEADERS, ids=lambda header: header.name)
def test_a_header_has_a_guard_and_includes_what_it_uses(header):
    directives = [line for line in header.read_text().splitlines() if line.startswith("#")]
    guard = directives[0].removeprefix("#ifndef ")
    assert guard.startswith("COSIM_") and directives[1] == f"#define {guard}" and directives[-1] == "#endif"
    if header.name in ASKING:
        assert "before this header" in complaints(header)
        for kind in ASKING[header.name]:
            assert complaints(header, generated(kind)) == "", kind
    else:
        assert complaints(header) == ""
        if header.name != "flow.h":  # which says that it needs the solver
            assert complaints(header, with_solver=False) == ""
