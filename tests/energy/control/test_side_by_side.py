"""The runs of a comparison, which are performed at once."""

import os
import signal
import time
from pathlib import Path

import pytest
from support.devices import solar, under

import cosim
from cosim.master.run import Monitor
from cosim.series import opening
from cosim.simulation.side_by_side import side_by_side

pytestmark = pytest.mark.skipif(
    not hasattr(os, "sched_getaffinity") or len(os.sched_getaffinity(0)) < 2,
    reason="needs Linux and two cores",
)


def wait_for(name):
    while not Path(name).exists():
        time.sleep(0.01)


def test_jobs_run_at_once_and_report_their_progress():
    def meet(own, other):
        def job(monitor):
            Path(own).touch()
            wait_for(other)
            monitor.simulated(0.5)
            return own

        return job

    class Shares(Monitor):
        simulated = staticmethod((seen := []).append)

    assert side_by_side({"a": meet("a", "b"), "b": meet("b", "a")}, Shares()) == {"a": "a", "b": "b"}
    assert Shares.seen == sorted(Shares.seen) and Shares.seen[-1] == 1


def refuse():
    raise cosim.InputError("here", "wrong")


@pytest.mark.parametrize(
    ("ending", "error", "message"),
    [
        (refuse, cosim.InputError, "here: wrong"),
        (lambda: os._exit(3), cosim.SimulationError, 'the run of "short" ended without a result'),
        (lambda: (os.kill(os.getppid(), signal.SIGINT), wait_for("never")), KeyboardInterrupt, None),
    ],
)
def test_an_error_or_ctrl_c_stops_the_others(ending, error, message):
    def endless(_):
        Path("id").write_text(str(os.getpid()))
        Path("started").touch()
        wait_for("never")

    with pytest.raises(error, match=message):
        side_by_side({"endless": endless, "short": lambda _: (wait_for("started"), ending())}, Monitor())
    with pytest.raises(ProcessLookupError):
        os.kill(int(Path("id").read_text()), 0)


def test_ctrl_c_within_a_fork_is_not_lost():
    presses = [signal.SIGINT]  # once only, as a hook cannot be removed
    os.register_at_fork(after_in_parent=lambda: presses and signal.raise_signal(presses.pop()))
    with pytest.raises(KeyboardInterrupt):
        side_by_side({"slow": lambda _: time.sleep(5)}, Monitor())


def test_a_comparison_reads_its_data_once_and_gives_each_runs_own_bill(monkeypatch):
    given, make = solar(), opening.read_delimited

    def counted(*arguments, **keys):
        with Path("readings").open("a") as file:
            file.write("x")
        return make(*arguments, **keys)

    monkeypatch.setattr(opening, "read_delimited", counted)
    bills = cosim.compare(given, ["self_consumption", "off_on"])["bill"]
    assert Path("readings").read_text() == "x"
    assert bills.to_dict() == {name: cosim.run(under(given, name)).summary["bill"] for name in bills.index}
