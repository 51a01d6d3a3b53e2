"""Hands cases to a pool of workers: many at a time while they are quick, and one at a time if not."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from queue import Empty, SimpleQueue
from typing import Any

from cosim.sweeps.jobs import Job, Numbers
from cosim.sweeps.pools import WorkerPool
from cosim.sweeps.supervisor import SECONDS_AT_A_TIME

_MOST_AT_A_TIME = 1000

Answer = dict[str, Any]  # a worker's, for one case


@dataclass
class _Order:
    """A case that is to be run."""

    job: Job
    key: str
    numbers: Numbers
    is_suspect: bool = False  # a process died of it, or of one that went with it


class Dispatcher:
    """Keeps the workers busy. `deliver` is given a job, and the answers to some of its cases, by key."""

    def __init__(self, pool: WorkerPool, deliver: Callable[[Job, dict[str, Answer]], None]) -> None:
        self._pool = pool
        self._deliver = deliver
        self._waiting: deque[_Order] = deque()
        self._running: dict[Any, list[_Order]] = {}  # by future
        self._finished: SimpleQueue[Any] = SimpleQueue()
        self._at_a_time = 1

    def add(self, job: Job, key: str, numbers: Numbers) -> None:
        """Has a case wait for its turn."""
        self._waiting.append(_Order(job, key, numbers))

    def hand_out(self) -> None:
        """Returns once no case waits. Only a few more than the workers are handed out ahead."""
        while self._waiting or not self._finished.empty():
            if self._finished.empty() and len(self._running) <= 2 * self._pool.size():
                self._submit()
            else:
                self._collect()

    def finish(self) -> None:
        """Returns once every case has been delivered."""
        self.hand_out()
        while self._running:
            self._collect()
            self.hand_out()

    def _submit(self) -> None:
        waiting = self._waiting
        orders = [waiting.popleft()]
        job = orders[0].job
        # Near the end the portions shrink, so that the workers finish together.
        most = (
            1 if orders[0].is_suspect else min(self._at_a_time, 1 + len(waiting) // max(self._pool.size(), 1))
        )
        while len(orders) < most and waiting and waiting[0].job is job and not waiting[0].is_suspect:
            orders.append(waiting.popleft())
        future = self._pool.submit(job, [order.numbers for order in orders])
        self._running[future] = orders
        future.add_done_callback(lambda _: self._finished.put(future))

    def _collect(self) -> None:
        try:
            future = self._finished.get(timeout=1)
        except Empty:
            self._pool.size()  # which notices a lost scheduler
            return
        orders = self._running.pop(future)
        reply = self._pool.reply(future)
        if "answers" in reply:
            answers = reply["answers"]
            fitting = int(len(answers) * SECONDS_AT_A_TIME / max(reply["seconds"], 1e-6))
            self._at_a_time = max(1, min(fitting, _MOST_AT_A_TIME))
        elif len(orders) == 1:
            answers = [{"error": reply["death"], "bad_input": False}]
        else:
            answers = []
            for order in orders:
                order.is_suspect = True
        self._waiting.extendleft(reversed(orders[len(answers) :]))
        self._deliver(orders[0].job, {order.key: each for order, each in zip(orders, answers, strict=False)})
