"""Sites are added, copied and deleted, and those that are like them stay whole."""

import random

import pytest
from support import write
from support.editor import Desk
from support.restructuring import values

import cosim
from cosim.editor.clipboard import copied
from cosim.simulation.loading import load

pytestmark = pytest.mark.usefixtures("examples")


def sites_of(desk):
    """Returns each site with all that it inherits."""
    found = desk.with_view(lambda view: view.values["sites"])
    return {
        name: {key: value for key, value in site.items() if key != "like"} for name, site in found.items()
    }


@pytest.mark.parametrize("file", ["scenarios/feeder.toml", "variant.toml"])
def test_a_deleted_device_goes_from_the_sites_like_its_own_unless_they_change_it(file):
    write("variant.toml", 'extends = "scenarios/feeder.toml"')
    desk = Desk(file)
    before, desk.trail = sites_of(desk), ["sites.home02"]
    desk.edit("remove", ids=["sites.home02.pv"])
    after = sites_of(desk)
    assert [name for name in after if after[name] != before[name]] == ["home02", "home07"]
    assert after["home05"]["pv"]["azimuth"] == 250 and "pv" not in after["home07"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_a_street_still_loads_whatever_devices_and_sites_are_deleted(seed):
    dice, desk = random.Random(seed), Desk("scenarios/feeder.toml")
    desk.set("simulation.stop", "1 d")
    for _ in range(5):
        desk.trail = []
        site = dice.choice(list(sites_of(desk)))
        desk.trail = [f"sites.{site}"]
        boxes = desk.with_view(lambda view: list(view.boxes.values()))
        devices = [box.id for box in boxes if box.kind == "device" and box.name != "load"]
        if devices:
            desk.edit("remove", ids=[dice.choice(devices)])
        else:
            desk.trail = []
            desk.edit("remove", ids=[f"sites.{site}"])
        desk.documents.save()
        with load(desk.file, None) as loaded:
            assert loaded.setup.diagram.nodes


def test_the_sites_like_a_deleted_one_or_behind_it_stay_as_they_were():
    desk = Desk("scenarios/feeder.toml")
    before = sites_of(desk)
    desk.edit("remove", ids=["sites.home01", "sites.home03"])
    assert sites_of(desk) == {name: site for name, site in before.items() if name not in ("home01", "home03")}
    desk.edit("remove", ids=["sites.feeder"])
    assert not any("behind" in site for site in sites_of(desk).values())


def test_a_deleted_device_leaves_its_controller_and_the_results():
    write(
        "home.toml",
        """
        simulation.record = ["car.soc", "b/car.soc", "grid.power"]
        home.devices = { car = { type = "ev" }, van = { type = "ev" } }
        home.controller = { type = "mpc", devices = ["car", "van"] }
        sites = { b = { like = "home" }, c = { like = "home", devices.car = false } }
        """,
    )
    desk = Desk("home.toml")
    desk.edit("remove", ids=["home.devices.car"])
    desk.documents.save()
    assert values("home.toml") == {
        "simulation": {"record": ["grid.power"]},
        "home": {"devices": {"van": {"type": "ev"}}, "controller": {"type": "mpc", "devices": ["van"]}},
        "sites": {"b": {"like": "home"}, "c": {"like": "home"}},
    }


@pytest.mark.slow
def test_sites_that_are_added_to_an_empty_file_run():
    desk = Desk("street.toml")
    [first] = desk.edit("add", kind="site")
    desk.edit("add", kind="site", id=first)
    desk.edit("add", kind="site")
    desk.documents.save()
    sites = cosim.run("street.toml", set={"simulation.stop": "2 d"}).summary["sites"]
    assert sites["site"]["bill"] == sites["site2"]["bill"] != sites["site3"]["bill"]


def test_a_copied_site_has_all_that_it_inherited_and_a_tariff_replaces_another():
    desk, other = Desk("scenarios/feeder.toml"), Desk("other.toml")
    before, text = sites_of(desk), desk.with_view(lambda view: copied(view, ["sites.home06"]))
    [pasted] = desk.edit("paste", text=text)
    assert pasted != "sites.home06" and sites_of(desk)[pasted.removeprefix("sites.")] == before["home06"]
    other.edit("paste", text=text)
    assert sites_of(other)["home06"] | {"behind": "feeder"} == before["home06"]
    assert "behind" not in sites_of(other)["home06"]

    tariffs = {}
    for site in ("feeder", "home01"):
        desk.trail = [f"sites.{site}"]
        tariffs[site] = desk.with_view(lambda view, site=site: copied(view, [f"sites.{site}.tariff"]))
    for site, source in (("home04", "feeder"), ("feeder", "home01")):
        desk.trail = [f"sites.{site}"]
        desk.edit("paste", text=tariffs[source])
        assert sites_of(desk)[site]["tariff"] == before[source]["tariff"]
