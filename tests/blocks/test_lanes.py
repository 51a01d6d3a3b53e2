"""Vector loops give NumPy's numbers, and the same bits at every width and from both compilers."""

import subprocess
from functools import cache
from itertools import accumulate
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from support.exported import HOME, c_host, case, exported, in_c_host, program, unpacked

from fmus.lanes import by_cell, by_column, by_row, carried, entrywise, in_lanes, lesser, shifted, weighted_sum
from fmus.loops import scan
from fmus.packaging.compiler import SUFFIX, Library
from fmus.packaging.equations import c_code
from fmus.packaging.portable import PLATFORMS

ROWS, COLUMNS = 11, 3  # no width divides the rows
MANY = 99  # rows, of which a pass takes two registers
TABLE = np.array([3.0, 1, 4, 1.5, 9, 2, 6])
ODD = [np.nan, np.inf, -np.inf, 0, 1, 1]


def ordinary(x, y, scale):
    chosen = ca.if_else(ca.logic_and(x < y, ca.logic_not(x == 1)), x * y + scale, ca.sqrt(ca.fabs(x)) / scale)
    return chosen + ca.floor(y) * ca.sign(x) + (x >= y) + lesser(x, y) ** 2


def ordinary_in_numpy(x, y, scale):
    chosen = np.where((x < y) & (x != 1), x * y + scale, np.sqrt(abs(x)) / scale)
    return chosen + np.floor(y) * np.sign(x) + (x >= y) + np.minimum(x, y) ** 2


def filtered(matrix, gains, first):
    """Runs a filter with two states along each row."""
    state, entry, gain = ca.SX.sym("state", 2), ca.SX.sym("entry"), ca.SX.sym("gain")
    step = ca.Function("step", [state, entry, gain], [ca.vertcat(state[1], state[0] * gain + entry)])
    return in_lanes(step, carried(ca.horzcat(first, -first)), by_cell(matrix), by_column(gains))


def filtered_in_numpy(matrix, gains, first):
    older, newer = first[:, 0], -first[:, 0]
    for entry, gain in zip(matrix.T, gains[0], strict=True):
        older, newer = newer, older * gain + entry
    return np.column_stack([older, newer])


def running_sums(matrix, factor, *, backwards):
    """Sums the columns up, with a factor on the sum so far. It also gives that sum's square."""
    so_far, column, scale = ca.SX.sym("so_far", ROWS), ca.SX.sym("column", ROWS), ca.SX.sym("scale")
    step = ca.Function("add_up", [so_far, column, scale], [so_far * scale + column, so_far**2])
    return scan(step, ca.DM.ones(ROWS), matrix, factor, backwards=backwards)


def running_sums_in_numpy(matrix, factor):
    return np.column_stack(list(accumulate(matrix.T, lambda a, b: a * factor + b, initial=np.ones(ROWS))))


def looked_up(places):
    place, table = ca.SX.sym("place"), ca.SX.sym("table", len(TABLE))
    pair = ca.vertcat(*shifted(ca.vertsplit(table), place, len(TABLE) - 2))
    return in_lanes(ca.Function("pair", [place, table], [pair]), by_row(places), TABLE)


@cache
def loops():
    matrix, column, row = ca.MX.sym("matrix", ROWS, COLUMNS), ca.MX.sym("a", ROWS), ca.MX.sym("b", 1, COLUMNS)
    odd = ca.MX.sym("odd", ROWS, COLUMNS)
    results = [
        entrywise(ordinary, matrix, row, column[0]),
        filtered(matrix, row, column),
        weighted_sum(matrix, row.T),
        looked_up(ca.fmod(ca.DM(range(ROWS)), len(TABLE) - 1) + ca.floor(ca.fabs(column) / 1e9)),
        entrywise(lambda x, y: ca.fmin(x, y) + ca.fmax(0.5, x) + ca.fmax(y, x), odd, odd[:, 0]),
        entrywise(lambda x, y: ca.exp(x) + ca.fmod(x, y), matrix, column),
        entrywise(lambda x, y: x * y + y, ca.repmat(column.T, 1, MANY // ROWS).T, column[1])[-ROWS:],
        running_sums(matrix, row[0], backwards=False)[0],
        running_sums(matrix, row[1], backwards=True)[1],
        entrywise(ca.asinh, matrix),  # which has no vector form
    ]
    return ca.Function("loops", [matrix, column, row, odd], [ca.horzcat(*results)])


def inputs(seed):
    random = np.random.default_rng(seed)
    shapes = (ROWS, COLUMNS), (ROWS, 1), (1, COLUMNS)
    return [*(random.normal(size=shape) * 2 for shape in shapes), random.choice(ODD, (ROWS, COLUMNS))]


def source(widest):
    export = "" if SUFFIX == ".dll" else "#define GCC_HASCLASSVISIBILITY\n"
    return f"#define LANES_WIDEST {widest}\n{export}{c_code([loops()])}"


def assert_same_as_casadi(library):
    compiled = ca.external("loops", str(library))
    for seed in range(20):
        np.testing.assert_array_equal(compiled(*inputs(seed)), loops()(*inputs(seed)))


@pytest.mark.parametrize("seed", range(5))
def test_casadi_evaluates_the_loops_as_numpy_does(seed):
    matrix, column, row, odd = inputs(seed)
    places = np.arange(ROWS) % (len(TABLE) - 1)
    with np.errstate(invalid="ignore"):
        expected = [
            ordinary_in_numpy(matrix, row, column[0]),
            filtered_in_numpy(matrix, row, column),
            matrix @ row.T,
            np.column_stack([TABLE[places], TABLE[places + 1]]),
            np.fmin(odd, odd[:, :1]) + np.fmax(0.5, odd) + np.fmax(odd[:, :1], odd),
            np.exp(matrix) + np.fmod(matrix, column),
            column * column[1] + column[1],
            running_sums_in_numpy(matrix, row[0, 0])[:, 1:],
            running_sums_in_numpy(matrix[:, ::-1], row[0, 1])[:, -2::-1] ** 2,
            np.arcsinh(matrix),
        ]
    np.testing.assert_allclose(loops()(matrix, column, row, odd), np.hstack(expected), rtol=1e-12)


@pytest.mark.parametrize("widest", [1, 2, 4, 8])
def test_every_width_gives_the_bits_that_casadi_gives(widest):
    assert (
        source(widest).count("\nDEFINE_LOOP(in_lanes_") == 8
    )  # one is for what is the same in all rows of the first
    assert "mapaccum_add_up" not in source(widest)
    assert_same_as_casadi(Library("loops.c", {"loops.c": source(widest)}).build())


def test_gcc_fuses_nothing_with_its_default_options():
    Path("loops.c").write_text(source(8).partition("\n")[2])
    subprocess.run(
        [program("gcc"), "-O2", "-shared", "-fPIC", "loops.c", "-o", "loops.so", "-lm"], check=True
    )
    assert_same_as_casadi(Path("loops.so").resolve())


def test_loops_can_be_differentiated():
    matrix, row = ca.MX.sym("matrix", ROWS, COLUMNS), ca.MX.sym("row", 1, COLUMNS)
    total = ca.sum1(weighted_sum(entrywise(lambda x, y: x * y, matrix, row), row.T))
    numbers, _, weights, _ = inputs(0)
    slopes = ca.Function("slopes", [matrix, row], [ca.gradient(total, row)])(numbers, weights)
    np.testing.assert_allclose(slopes, 2 * weights * numbers.sum(axis=0))


@pytest.mark.parametrize("target", [each for targets in PLATFORMS.values() for each in targets], ids=str)
def test_loops_compile_for_every_platform_of_an_export(target):
    assert Library("loops.c", {"loops.c": c_code([loops()])}, target, is_part=True).build().stat().st_size


@pytest.mark.slow
@pytest.mark.parametrize("processor", ["Nehalem", "Haswell"])  # without AVX, and without AVX-512
def test_an_exported_mpc_gives_the_same_bits_on_an_older_processor(processor):
    options, inputs, _ = case("controller")
    folder = unpacked(exported(HOME, **options))
    host, steps = c_host(2), [900] * 96
    emulated = in_c_host([program("qemu-x86_64"), "-cpu", processor, *host], folder, steps, inputs)
    assert emulated["planned_soc"].nunique() > 10
    assert emulated.equals(in_c_host(host, folder, steps, inputs))
