"""An export says which of the user's files it holds, and holds no comment or absolute path."""

import io
import zipfile
from pathlib import Path

import numpy as np
import pytest
from support import ROOT, block, scenario, series_file, write
from support.exported import HERE, in_fmpy, refused
from support.homes import clockwork_home

import cosim
from fmus.packaging.cache import cache_folder
from fmus.packaging.privacy import shareable, without_paths

BLOCK = """
# secret at the top
from fmus import Input, Output, {base}
from factors import TWICE  # secret beside an import


class Double({base}):
    '''Doubles its input, as {folder}/notes/why.txt explains.'''

    u = Input("kW")
    y = Output("kW")  # secret beside a port

    def observe(self):
        # secret on its own line
        return {{"y": TWICE * self.u * len("#")}}
"""


def members(name, content):
    if not content.startswith(b"PK"):
        yield name, content
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        for inner in archive.namelist():
            yield from members(f"{name}/{inner}", archive.read(inner))


def doubling(base):
    write("mine.py", BLOCK.format(base=base, folder=Path.cwd()))
    write("factors.py", "TWICE = 2  # secret in a neighbour\n")
    file = Path(series_file("meter.csv", 0.1, demand_kW=np.full(11, 3), other_kW=np.ones(11))).absolute()
    source = block("series", file=str(file), column="demand_kW")
    return scenario({"source": source, "double": block(f"{Path.cwd()}/mine.py:Double", "source.value")})


@pytest.mark.parametrize(
    ("base", "out", "options", "named"),
    [
        ("Block", "out/a.fmu", {"wrappers": ["modelica", "matlab"]}, ["mine.py"]),
        ("Block", "out/a.ssp", {"split": True}, ["mine.py"]),
        ("PythonBlock", "out/a.fmu", {"python": True}, ["factors.py", "mine.py"]),
    ],
)
def test_no_comment_or_absolute_path_goes_in_and_each_file_is_named(base, out, options, named):
    holds = cosim.export(doubling(base), Path(out).absolute(), platforms=HERE, **options).attrs["holds"]
    assert sorted(line.partition(":")[0] for line in holds) == sorted(["meter.csv (demand_kW)", *named])
    private = [b"secret", *(bytes(folder) for folder in (Path.cwd(), ROOT, cache_folder("scratch").parent))]
    for file in filter(Path.is_file, Path("out").rglob("*")):
        for name, content in members(file, file.read_bytes()):
            assert not [text for text in private if text in content], name
    if out.endswith(".fmu"):
        assert in_fmpy(out, 0.1, 2)["double.y"].tolist() == [6, 6]


def test_code_that_needs_an_absolute_path_is_refused_with_its_line():
    given = doubling("PythonBlock")
    write("factors.py", f'TWICE = 2\nTABLE = "{Path.cwd()}/table.csv"\n')
    assert "line 2 of factors.py has the absolute path" in refused(given, python=True, platforms=HERE)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("kind", "columns"), [("self_consumption", ()), ("optimum", ("load", "pv")), ("mpc", ("load", "pv"))]
)
def test_a_controller_alone_names_the_data_that_it_has_seen(kind, columns):
    """The optimum's schedule comes from the load and the PV, and the MPC starts from their past."""
    given = clockwork_home(days=3, controller={"type": kind})
    holds = cosim.export(given, "a.fmu", blocks="controller", platforms=HERE).attrs["holds"]
    assert {line.partition(":")[0] for line in holds} == {f"home.csv ({name}_kW)" for name in columns}


def test_only_paths_on_this_machine_are_shortened():
    kept = "W/m2/K https://example.org/tmp/a /api/states/x /dev/ttyUSB0 a / b / c </p></div>"
    assert without_paths(f"{kept} ({Path.cwd()}/my data/a.csv)") == f"{kept} (a.csv)"


def test_source_keeps_its_text_and_its_line_numbers_in_any_encoding():
    source = '# -*- coding: latin-1 -*-\r\nA = "é # no comment"  # é\r\n\r\nB = 1\r\n'.encode("latin-1")
    assert shareable("a.py", source).decode() == '\nA = "é # no comment"\n\nB = 1\n'
