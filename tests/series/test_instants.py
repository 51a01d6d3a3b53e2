"""Series of instants are interpolated, and series of means are not."""

import numpy as np
import pytest
from support import block, refusal, scenario, series_file, simulate, write
from support.exported import exported, in_fmpy
from support.foreign import fmu

import cosim


def played(heading, rows="0,0\n1,4\n3,0\n4,0", step="0.5 s", stop="3 s", blocks=None, **keys):
    file = str(write("log.csv", f"time,{heading}\n{rows}\n"))
    area = {"log": block("series", file=file, **keys), "area": block("integrator", "log.value")}
    return simulate(area | (blocks or {}), step=step, stop=stop)


@pytest.mark.parametrize("heading", ["u [V]", "angle [deg]", "T [degC]", "torque [N.m]", "u"])
def test_instants_are_joined_by_straight_lines(heading):
    rows = played(heading)
    np.testing.assert_allclose(rows["log.value"], [0, 2, 4, 3, 2, 1, 0], atol=1e-12)
    assert rows["area.y"].iloc[-1] == pytest.approx(6)


@pytest.mark.parametrize("heading", ["p [kW]", "e [kWh]", "c [EUR/MWh]", "price", "g [W/m2]", "q [kvar]"])
def test_powers_energies_and_prices_stay_means(heading):
    np.testing.assert_array_equal(played(heading)["log.value"], [0, 0, 4, 4, 4, 4, np.nan])


def test_a_key_chooses_otherwise():
    assert played("u [V]", interpolation="hold")["area.y"].iloc[-1] == pytest.approx(8)
    assert played("p [kW]", interpolation="linear")["area.y"].iloc[-1] == pytest.approx(6)
    assert "linear" in refusal(scenario({"s": block("series", file="log.csv", interpolation="liner")}))


@pytest.mark.parametrize("rows", ["0,0\n1,2\n1,-2\n2,0\n2,9\n2,1\n3,1", "3,1\n2,1\n2,9\n2,0\n1,-2\n1,2\n0,0"])
def test_a_repeated_time_is_a_jump(rows):
    found = played("u [V]", rows, scale=2)
    np.testing.assert_allclose(found["log.value"], [0, 2, -4, -2, 2, 2, 2], atol=1e-12)
    np.testing.assert_allclose(found["area.y"][[1.0, 2.0, 3.0]], [2, 0, 2], atol=1e-9)


def test_among_a_meters_dates_it_is_still_a_fault():
    write(
        "meter.csv",
        "time,p [kW]\n" + "".join(f"2025-01-01 0{h}:00,{v}\n" for h, v in zip("0112", "1234", strict=True)),
    )
    given = {"simulation": {"timezone": "UTC"}, "blocks": {"s": block("series", file="meter.csv")}}
    assert "repeated" in refusal(given)


@pytest.mark.parametrize("step", ["0.01 s", "1 s", "10 s"])
@pytest.mark.parametrize("unit", ["V", "kW"])
def test_irregular_rows_are_followed_whatever_the_step(step, unit):
    random = np.random.default_rng(3)
    times, values = np.r_[0, np.sort(random.uniform(0, 10, 40)), 10], random.normal(size=42)
    rows = "\n".join(f"{float(t)!r},{float(x)!r}" for t, x in zip(times, values, strict=True))
    squares = {
        "square": block("product", {"u1": "log.value", "u2": "log.value"}),
        "area": block("integrator", "square.y"),
    }
    a, b = values[:-1], values[1:] if unit == "V" else values[:-1]
    found = played(f"x [{unit}]", rows, step, "10 s", squares)["area.y"].iloc[-1]
    assert found == pytest.approx(np.diff(times) @ (a * a + a * b + b * b) / 3, rel=1e-6)


def test_a_column_without_a_unit_is_held_where_it_is_read_as_a_power_or_a_whole_number():
    battery = block("battery", {"request": "log.value"}, model="linear", capacity="10 kWh", power="5 kW")
    np.testing.assert_allclose(
        played("u", blocks={"b": battery})["b.power"][:-1], [0, 0, 4, 4, 4, 4], atol=1e-9
    )
    counter = fmu("types", {"count": "log.value"}, keys={"unwired": "start"})
    assert played("gear", "0,1\n1,2\n3,1", blocks={"c": counter})["c.count_out"].tolist() == [
        1,
        1,
        1,
        2,
        2,
        2,
        2,
    ]


def test_a_device_gets_the_mean_of_the_lines():
    inverter = block(
        "pv_inverter", {"dc": "1 kW", "voltage": "log.value"}, name="SMA_America__SB5000TL_US_22__240V_"
    )
    rows = played("u [V]", "0,300\n1,400\n3,300\n4,300", step="1.5 s", blocks={"i": inverter})
    np.testing.assert_allclose(rows["log.value"][:-1], [(350 + 387.5 / 2) / 1.5, 337.5])


def test_a_gradient_passes_backwards_through_a_series_that_is_finer_than_the_rows():
    log = block("series", file=series_file("log.csv", 0.3, u=[0, 3, -1, 2, 5, 1, 0, 0]), scale=1)
    given = scenario({"log": log, "area": block("integrator", "log.value", gain=2)}, "0.7 s", "2.1 s")
    found = cosim.gradient(given, "area.y", ["blocks.area.gain", "blocks.log.scale"])
    assert found["gradient"].tolist() == pytest.approx([3, 6]) and not found.attrs["blocked_by"]


@pytest.mark.slow
def test_an_export_plays_the_same_lines_and_fails_beyond_them():
    log = block("series", file=series_file("log.csv", 1, u=[0, 4, 0, 2, 2]))
    path = exported(scenario({"log": log, "area": block("integrator", "log.value")}, "0.5 s", "3 s"))
    np.testing.assert_allclose(in_fmpy(path, 1, 3)["area.y"], [2, 4, 5], atol=1e-9)
    with pytest.raises(cosim.SimulationError, match="covers"):
        simulate({"all": block("fmu", path=path)}, stop="9 s")


def test_inspect_reads_a_jump_as_a_run_does():
    found = cosim.inspect(write("log.csv", "time [s],level [V]\n0,0\n1,0\n1,5\n2,5\n3,5\n"))
    assert found["problem"].tolist() == [""] and "a repeated time is a jump" in " ".join(found.attrs["notes"])
