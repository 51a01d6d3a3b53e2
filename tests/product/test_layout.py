"""The source keeps to the design."""

import ast
import re
import subprocess
import sys
from collections import Counter

from support import ROOT
from support.habits import habits_in

from cosim.energy.devices.catalog import DEVICE_TYPES, STANDARD

SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for package in ("cosim", "fmus")
    for path in (ROOT / package).rglob("*.py")
}


def test_only_its_own_module_and_the_catalog_name_a_type_of_device():
    for kind in DEVICE_TYPES.keys() - {*STANDARD}:
        naming = {
            path for path, text in SOURCES.items() if re.search(rf"[\"']{kind}[\"']|devices\.{kind}\b", text)
        }
        assert naming <= {f"cosim/energy/devices/{name}.py" for name in (kind, "catalog")}


def test_no_two_classes_have_one_name():
    trees = map(ast.parse, SOURCES.values())
    names = Counter(node.name for tree in trees for node in tree.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


def test_nothing_is_compressed_past_reading():
    assert habits_in([ROOT / "cosim", ROOT / "fmus", ROOT / "tools"]) == []


def test_the_public_functions_hold_little_but_signatures_and_docstrings():
    assert sum(text.count("\n") for path, text in SOURCES.items() if path.startswith("cosim/api/")) < 1200


def test_a_plain_run_needs_nothing_of_learning():
    code = "import sys, cosim; cosim.run(sys.argv[1], set={'simulation.stop': '1 d'}); print(*sys.modules)"
    modules = subprocess.check_output([sys.executable, "-c", code, ROOT / "scenarios/home.toml"], text=True)
    assert "cosim.energy.site.bus" in modules and "cosim.energy.learning" not in modules
