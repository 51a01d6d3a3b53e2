"""A difference of temperatures takes no offset, wherever it goes."""

import itertools

import numpy as np
import pytest
from support import block, refusal, scenario, simulate
from support.exported import exported
from support.foreign import fmu

import cosim

TWENTY, EIGHTEEN = ("20 degC", "293.15 K", "68 degF"), ("18 degC", "291.15 K", "64.4 degF")


def constant(value):
    return block("constant", value=value)


def minus(first, second, **keys):
    return block("sum", {"u1": first, "u2": second}, signs="+-", **keys)


def read(source, unit):
    return block("gain", source, input_unit=unit)


def last(blocks):
    return simulate(blocks, step="1 s", stop="2 s").iloc[-1]


@pytest.mark.parametrize(("goal", "room"), list(itertools.product(TWENTY, EIGHTEEN)))
def test_an_error_is_the_same_in_whichever_units_it_is_typed(goal, room):
    blocks = {"goal": constant(goal), "error": minus("goal.y", room)}
    row = last(blocks | {unit: read("error.y", unit) for unit in ("K", "degC", "degF")})
    assert row[["K.y", "degC.y", "degF.y"]].tolist() == pytest.approx([2, 2, 3.6])


@pytest.mark.parametrize("goal", TWENTY)
@pytest.mark.parametrize("setback", ["3 K", "5.4 delta_degF"])
def test_a_temperature_less_a_difference_is_a_temperature(goal, setback):
    blocks = {"setback": constant(setback), "limited": block("saturation", "setback.y")}
    blocks |= {"night": minus(goal, "limited.y"), "day": block("sum", {"u1": setback, "u2": "night.y"})}
    row = last(blocks | {"a": read("night.y", "degC"), "b": read("day.y", "K")})
    assert row[["a.y", "b.y"]].tolist() == pytest.approx([17, 293.15])


@pytest.mark.parametrize(
    "between",
    [
        block("saturation", "error.y", lower="-5 degC", upper="5 K"),
        block("delay", "error.y", delay="0.5 s"),
        block("rate_limiter", "error.y"),
        block("switch", {"control": 1, "u1": "error.y", "u2": 0}),
        block("sum", {"u1": "error.y", "u2": "0 K"}),
        block("gain", "error.y", unit="degC"),
        block("product", {"u1": "error.y", "u2": 1}, unit="degC"),
        block("transfer_function", "error.y", denominator=[0.01, 1], unit="degC"),
    ],
    ids=lambda each: each["type"],
)
def test_a_difference_stays_one_through_a_block(between):
    blocks = {"error": minus("20 degC", "18 degC"), "between": between, "back": minus("30 degC", "between.y")}
    row = last(
        blocks | {"a": read("between.y", "K"), "b": read("between.y", "degC"), "c": read("back.y", "K")}
    )
    assert row[["a.y", "b.y", "c.y"]].tolist() == pytest.approx([2, 2, 301.15])


def test_thresholds_amplitudes_and_offsets_are_differences_where_they_must_be():
    blocks = {
        "error": minus("20 degC", "18 degC"),
        "relay": block("relay", "error.y", on_above="1.5 degC", off_below="-1 K"),
        "table": block("lookup", "error.y", points=["0 degC", "4 K"], values=[0, 8]),
        "day": block("sine", offset="10 degC", amplitude="5 K", phase=90),
        "warmer": block("gain", "day.y", offset="2 K", unit="degC"),
    }
    result = cosim.run(scenario(blocks))
    assert result.timeseries.iloc[-1][["relay.y", "table.y", "warmer.y"]].tolist() == pytest.approx(
        [1, 4, 17]
    )
    assert (result.units["error.y"], result.units["day.y"]) == ("K", "degC")


@pytest.mark.parametrize("coupling", ["auto", "held"])
@pytest.mark.parametrize("name", ["a", "z"])
def test_a_loop_finds_its_differences_in_any_order(name, coupling):
    blocks = {
        "goal": constant("21 degC"),
        "error": minus("goal.y", f"{name}.y"),
        "heat": read("error.y", "K"),
    }
    rows = simulate(
        blocks | {name: block("integrator", "heat.y", initial="289.15 K")}, step="1 ms", coupling=coupling
    )
    np.testing.assert_allclose(rows[f"{name}.y"], 294.15 - 5 * np.exp(-rows.index), atol=1e-3)


def test_another_tools_kelvins_are_temperatures():
    theirs = fmu("gain", 291.15, units={"y": "K"}, exchange=True)
    row = last({"room": theirs, "error": minus("20 degC", "room.y"), "heat": read("error.y", "degC")})
    assert row["heat.y"] == pytest.approx(2)


def test_a_bare_number_that_could_be_either_is_refused_only_where_that_matters():
    blocks = {"room": constant("20 degC"), "less": minus("room.y", 2)}
    assert last(blocks | {"a": read("less.y", "degC")})["a.y"] == 18
    message = refusal(scenario(blocks | {"a": read("less.y", "K")}))
    assert "blocks.less.inputs.u2" in message and "a temperature or a difference" in message
    assert last(blocks | {"less": minus(23, "room.y"), "a": read("less.y", "K")})["a.y"] == pytest.approx(3)


@pytest.mark.slow
def test_an_export_marks_its_differences():
    path = exported(scenario({"error": minus("20 degC", "18 degC")}))
    assert last({"theirs": block("fmu", path=path), "a": read("theirs.error.y", "degC")})[
        "a.y"
    ] == pytest.approx(2)
