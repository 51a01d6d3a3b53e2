"""The editor's server: whom it answers, and the processes that check and run for it."""

import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
from support import ROOT, write
from support.editor import Client, Refused, editor, require_page
from support.foreign import fmu_file
from typer.testing import CliRunner

import cosim
from cosim.cli import app
from cosim.editor import bundling
from cosim.editor.documents import Documents
from cosim.editor.server import LARGEST_REQUEST

DIAGRAM = """
    simulation = { step = "1 s", stop = "3 s" }
    [blocks]
    volts = { type = "constant", value = "1 V" }
    watts = { type = "constant", value = "1 W" }
    pair = { type = "constant", value = [1, 2] }
    add = { type = "sum", inputs.u2 = "volts.y" }
    lag = { type = "transfer_function", denominator = [1, 1] }
    motor = { type = "subsystem", path = "motor.toml" }
    data = { type = "series", file = "../named.csv" }
"""


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    outer = tmp_path_factory.mktemp("outer")
    for name in ("named.csv", "secret.csv"):
        write(outer / name, "time,value\n0,1\n5,1\n")
    file = write(outer / "inner/diagram.toml", DIAGRAM)
    shutil.copy(ROOT / "scenarios/motor.toml", file.parent)
    (file.parent / "link").symlink_to(outer)
    with editor(file) as client:
        yield client, file


@pytest.fixture
def client(served):
    yield served[0]
    while served[0].step("undo")["canUndo"]:
        pass


def refusal(act, *arguments, **options):
    with pytest.raises(Refused) as caught:
        act(*arguments, **options)
    return caught.value.status, str(caught.value)


def test_only_the_page_itself_is_answered(client):
    port = int(client.base.rpartition(":")[2])
    calls = [(path, None) for path in ("/", "/editor.js", "/report")] + [
        (path, b"{}") for path in ("/state", "/run", "/upload")
    ]
    for path, body in calls:
        for token in ("", client.token[:-1], quote("é")):
            assert refusal(client.fetch, path, body, token=token)[0] == 403
        for header in (
            {"Origin": "null"},
            {"Origin": f"http://127.0.0.1:{port + 1}"},
            {"Host": f"other.invalid:{port}"},
        ):
            assert refusal(client.fetch, path, body, header)[0] == 403
    assert (
        b"editor.js" in client.fetch("/", headers={"Origin": client.base})
        and client.ask("status")["run"] is None
    )
    assert client.base.startswith("http://127.0.0.1:") and len(client.token) > 40


def test_the_address_that_a_browser_is_started_with_serves_once(client):
    ticket = Client(client.invitation()).token
    assert ticket != client.token and client.token.encode() in client.fetch("/", token=ticket)
    assert refusal(client.fetch, "/", token=ticket)[0] == 403


def test_files_outside_the_folder_are_refused_unless_the_scenario_names_them(client, served):
    outer, key = served[1].parents[1], ["blocks", "data", "file"]
    for name in (
        "../secret.csv",
        str(outer / "secret.csv"),
        "link/secret.csv",
        "~/secret.csv",
        "a/../../*.csv",
    ):
        requests = {
            "set": {"key": key, "text": name},
            "add": {"kind": "block", "type": f"{name}.py:Block"},
            "paste": {"text": f"[blocks.a]\ntype = 'fmu'\npath = '{name}'"},
            "text": {"text": f"extends = '{name}'"},
        }
        for operation, request in requests.items():
            status, text = refusal(client.edit, operation, **request)
            assert status == 403 and "outside the scenario's folder" in text
    assert refusal(client.edit, "group", ids=["blocks.add"], name="../up")[0] == 400
    for path in ("/../secret.csv", "/diagram.toml", "/%2e%2e/secret.csv"):
        assert refusal(client.fetch, path)[0] == 404
    for name in ("../up.fmu", str(outer / "up.fmu"), "..\\up.fmu", "diagram.toml"):
        assert refusal(client.fetch, f"/upload?name={quote(name)}", b"x")[0] == 403
    assert not client.ask("state")["unsaved"]
    assert client.edit("set", key=key, text=str(outer / "named.csv"))["unsaved"]
    assert client.edit("paste", text='[blocks.p]\ntype = "product"\noperators = "/*"')["selected"] == [
        "blocks.p"
    ]


def test_requests_are_bounded_and_malformed_ones_are_named(client):
    assert refusal(client.fetch, "/edit", b"", {"Content-Length": str(LARGEST_REQUEST + 1)})[0] == 413
    assert refusal(client.fetch, "/upload?name=a.fmu", b"", {"Content-Length": str(2**40)})[0] == 413
    for body in (b"[]", b"{", b"\xff", b"[" * 100_000, b'{"operation": "text", "text": "a = \'\\ud800\'"}'):
        assert refusal(client.fetch, "/edit", body)[0] == 400
    wrong = [None, 1, "x", [], ["blocks"], [0], {"a": None}, "blocks.add"]
    for number, value in enumerate(wrong):
        for operation in (
            "add",
            "remove",
            "connect",
            "set",
            "rename",
            "note",
            "move",
            "paste",
            "group",
            "text",
        ):
            keys = ("id", "ids", "key", "name", "text", "kind", "type", "source", "target", "at", "positions")
            try:
                client.edit(
                    operation,
                    **{
                        key: wrong[(number + i * number) % 8] if i % 2 else value
                        for i, key in enumerate(keys[: 5 + number])
                    },
                )
            except Refused as refused:
                assert refused.status == 400, refused


def test_an_upload_must_be_an_fmu_and_replaces_nothing(client, served):
    first, second = (fmu_file("gain", version).read_bytes() for version in (2, 3))
    assert "no FMU" in refusal(client.fetch, "/upload?name=a.fmu", b"text")[1]
    assert [json.loads(client.fetch("/upload?name=a.fmu", first)) for _ in range(2)] == [
        {"name": "a.fmu"}
    ] * 2
    assert "another file of this name" in refusal(client.fetch, "/upload?name=a.fmu", second)[1]
    assert served[1].with_name("a.fmu").read_bytes() == first
    assert "a.fmu" in [item["label"] for item in client.ask("palette")["items"]]


def test_a_wire_of_the_wrong_unit_or_size_is_refused_with_the_reason(client):
    def connect(source, target, port):
        return client.edit(
            "connect", source=f"blocks.{source}", output="y", target=f"blocks.{target}", input=port
        )

    client.checked()
    assert re.search(r"cannot wire volts.y to add.u2: .*\bW\b", refusal(connect, "watts", "add", "u1")[1])
    assert "lag.u has size 1, but its source has size 2" in refusal(connect, "pair", "lag", "u")[1]
    assert "cannot wire" in refusal(connect, "watts", "motor", "voltage")[1]
    state = client.ask("state")
    assert not (state["unsaved"] or state["canUndo"])
    assert len(connect("volts", "add", "u1")["wires"]) == 2


def test_bad_arguments_give_a_clear_error(monkeypatch):
    def error(*arguments):
        outcome = CliRunner().invoke(app, ["edit", *arguments, "--no-browser"])
        assert outcome.exit_code == 2
        return outcome.output

    Path("binary.toml").write_bytes(b"PK\3\4\0\0\0")
    assert "opens .toml files" in error("plant.fmu") and "out of range" in error("a.toml", "--port", "70000")
    if not bundling.missing():
        assert "not a text file" in error("binary.toml")
        with socket.create_server(("127.0.0.1", 0)) as taken:
            assert "choose another" in error("a.toml", "--port", str(taken.getsockname()[1]))
    monkeypatch.setattr(bundling, "STATIC", Path("absent"))
    assert "-m cosim.editor.bundling" in error("a.toml")


def finished(client, task="run", **request):
    client.ask(task, **request)
    while (job := client.ask("status")[task])["state"] == "running":
        time.sleep(0.05)
    return job


BLOCKS = """
    import ctypes, time
    from fmus import Output, PythonBlock

    {}

    class Mine(PythonBlock):
        {} = Output()

        def observe(self):
            {}
"""


@pytest.mark.slow
def test_the_editor_outlives_code_that_crashes_or_hangs_and_follows_its_file():
    def code(on_import, port, observe):
        write("mine.py", BLOCKS.format(on_import, port, observe))

    code("", "y", "return {'y': ctypes.string_at(0) if self.time > 1 else 1}")
    write("a.toml", 'simulation = { step = "1 s", stop = "3 s" }\nblocks.mine.type = "mine.py:Mine"\n')
    with editor("a.toml") as client:
        assert not client.checked()["problems"]
        job = finished(client)
        assert job["state"] == "failed" and 'block "mine" failed' in job["outcome"] and job["rows"]
        client.edit("set", key=["simulation", "debug"], text="true")  # so that it takes the whole run with it
        assert "its process died (signal 11)" in finished(client)["outcome"]
        code("ctypes.string_at(0)", "y", "pass")
        assert "died (signal 11)" in client.until(lambda state: state["problems"])["problems"][0]["text"]
        code("time.sleep(3600)", "y", "pass")
        client.until(lambda state: state["isChecking"])
        client.ask("run")
        time.sleep(4)
        client.ask("stop")
        code("", "z", "return {'z': 2}")
        state = client.until(lambda state: not state["problems"] and not state["isChecking"])
        assert [port["name"] for port in state["boxes"][0]["outputs"]] == ["z"]
        assert client.ask("status")["run"]["state"] == "stopped" and finished(client)["state"] == "done"


@pytest.mark.slow
def test_a_run_of_unsaved_text_has_every_wire_and_thinning_keeps_its_peaks():
    shutil.copytree(ROOT / "scenarios", "scenarios")
    changes = {"simulation.stop": "20 d", "simulation.step": "1 min", "home.battery.capacity": "3 kWh"}
    rows = cosim.run("scenarios/home.toml", set=changes).timeseries
    with editor("scenarios/home.toml") as client:
        for key, text in (changes | {"simulation.record": '["grid.bill"]'}).items():
            client.edit("set", key=key.split("."), text=text)
        assert finished(client)["state"] == "done"
        for name in ("battery.power", "battery.soc"):
            [[whole]], [[thin]] = (
                client.ask("traces", signals=[name], points=n)["run"] for n in (10**6, 100)
            )
            assert whole["y"][:-1] == rows[name].tolist()[:-1] and whole["held"] == (name == "battery.power")
            assert np.array_equal(whole["x"], [moment.timestamp() for moment in rows.index])
            assert len(thin["y"]) <= 100 and (min(thin["y"]), max(thin["y"])) == (
                rows[name].min(),
                rows[name].max(),
            )
        job = finished(client, "export", platforms=["linux"])
        Path("home.fmu").write_bytes(client.fetch("/file?of=export&name=home.fmu"))
    assert job["state"] == "done" and cosim.blocks("home.fmu").loc["battery.capacity", "default"] == "3.0"


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_the_command_prints_its_address_and_leaves_nothing_behind(stop):
    require_page()
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [sys.executable, "-m", "cosim", "edit", "new.toml", "--no-browser", "--port", str(port)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        client = Client(process.stdout.readline().strip())
        assert client.base == f"http://127.0.0.1:{port}" and client.checked()["boxes"] == []
        workers = subprocess.check_output(["ps", "-o", "pid=", "--ppid", str(process.pid)]).split()
        client.edit("add", kind="block", type="ramp")
        process.send_signal(stop)
        printed, told = process.communicate(timeout=60)
        assert not printed and process.returncode == 0
        assert re.fullmatch("Unsaved changes to new.toml will be there.*\n", told)
    for worker in workers:
        with pytest.raises(ProcessLookupError):
            os.kill(int(worker), 0)
    assert not list(Path().iterdir())
    file = Path("new.toml").resolve()
    assert "[blocks.ramp]" in Documents(file).text(file)
