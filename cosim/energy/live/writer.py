"""Sets the home's entities, and hands them back as they were.

Before an entity is written, a claim on it is stored: what to restore, and what cosim may have left in it. A
claim lasts through restarts. It ends at a hand-back, or if someone sets the entity while cosim is not in
control.
"""

import secrets
import sqlite3
import time
from collections import Counter
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, replace
from typing import Any

from cosim.energy.homeassistant.client import Outage
from cosim.energy.homeassistant.entities import Entity, entity, look_up
from cosim.energy.live.claims import Claim, Notes
from cosim.energy.live.commands import Command, EntityState, limits_of, state_of
from cosim.energy.live.connection import Connection
from cosim.energy.live.logbook import Logbook
from cosim.errors import InputError

_ROUNDING = 0.05  # the share of a number by which a device may change it on its own


def _near(found: Entity, state: EntityState) -> float:
    """How far an entity that was given this state may be from it, and still count as unchanged."""
    if isinstance(state, str):
        return 0.0
    return max(limits_of(found).step / 2, _ROUNDING * abs(state))


class Writer:
    """Writes set-points and hands entities back. `say` logs a line.

    Making one writes nothing, and may raise InputError."""

    def __init__(self, connection: Connection, logbook: Logbook, say: Callable[[str], None]) -> None:
        self._connection = connection
        self._client = connection.client
        self._logbook = logbook
        self._say = say
        self._notes = Notes(connection.client, connection.prefix, say)
        # By entity: the actuator that names it, and the key under which it does.
        self._owners = {
            name: (each, key) for each in connection.actuators for key, name in each.entities.items()
        }
        self._is_in_control = False
        stored = logbook.get("hand_back")
        try:
            claims = [Claim(**each) for each in stored["claims"]] if stored else self._first_claims()
        except Outage as outage:
            raise InputError(self._client.url, str(outage)) from None
        self._claims = {claim.entity: claim for claim in claims}

    def record(self) -> list[dict[str, Any]]:
        """The claims as plain data."""
        return [asdict(claim) for claim in self._claims.values()]

    def _store(self) -> None:
        record = {"claims": self.record()}
        if record != self._logbook.get("hand_back"):
            self._logbook.put("hand_back", record)

    def _new_claim(self, found: Entity, before: EntityState | None, left: EntityState | None) -> Claim:
        """`before` is what the entity had until cosim took it, and `left` what it has now, if known."""
        actuator, key = self._owners[found.name]
        restore = actuator.hand_back_state(found, key, before)
        left = restore if left is None else left
        after = actuator.hand_back_after(key, restore)
        return Claim(found.name, restore, [left], _near(found, left), after, secrets.token_hex(4))

    def _first_claims(self) -> list[Claim]:
        """The claims for a state folder without a record of any, although set-points may be standing."""
        heartbeat = look_up(self._client, f"sensor.{self._connection.prefix}_heartbeat")
        if heartbeat and heartbeat.attributes.get("hand_back"):  # of a copy with another folder
            published = heartbeat.attributes["hand_back"]
            return [Claim(**each) for each in published if each["entity"] in self._owners]
        found = self._connection.written_entities()
        standing = self._standing_in_format_1(found)
        claims = []
        for name, each in found.items():
            state = state_of(each)
            if name in standing:
                claims.append(self._new_claim(each, None, standing[name]))
                self._say(f"what {name} was at first is not known, so a hand-back sets {claims[-1].restore}")
            elif state is not None:
                claims.append(self._new_claim(each, state, state))
        return claims

    def _standing_in_format_1(self, found: Mapping[str, Entity]) -> dict[str, EntityState]:
        """The set-points that still stand, by entity, in a logbook that has only its last decision."""
        if not self._logbook.get("writes"):
            return {}
        decision = self._logbook.get("decision")
        powers = decision["powers"]
        standing = {}
        for actuator in self._connection.actuators:
            if actuator.name not in powers:
                continue
            for command in actuator.commands(found, powers[actuator.name], self._connection.dead_band):
                state = state_of(found[command.entity])
                if state is None:
                    standing[command.entity] = command.state
                elif command.is_met(found[command.entity]) or not decision["is_applied"]:
                    standing[command.entity] = state
        return standing

    def _stands(self, claim: Claim, found: Entity) -> bool:
        """Whether a claim still holds.

        In control, any change is taken for the device's doing. Otherwise it is the user's, and stays."""
        if self._notes.is_done(claim):
            return False
        return self._is_in_control or claim.is_as_left(found)

    def _claim_on(self, found: Entity) -> Claim:
        """The claim under which to write an entity. One that stands passes on what it restores."""
        claim = self._claims.get(found.name)
        state = state_of(found)
        if claim is None or not self._stands(claim, found):
            return self._new_claim(found, state, state)
        if self._is_in_control:
            return claim
        return self._new_claim(found, claim.restore, state)

    def _keep(self, claim: Claim) -> None:
        self._claims[claim.entity] = claim
        self._store()
        self._notes.leave(claim)

    def _send(self, command: Command) -> None:
        """Sets an entity and reads it back, as Home Assistant reports success even for one that is gone."""
        self._client.call(*command.action())
        deadline = time.monotonic() + self._client.timeout
        pause = 0.01
        while True:
            found = entity(self._client, command.entity)
            if replace(command, near=limits_of(found).step / 2).is_met(found):
                return
            if time.monotonic() > deadline:
                raise Outage(
                    f"{command.entity} was set to {command.state}, but reads back {found.state[:40]}"
                )
            pause = min(2 * pause, 1)
            time.sleep(pause)

    def _count(self, commands: list[Command], day: str) -> None:
        """Writes are counted before they are made, and only if there is room for all."""
        counts = Counter(self._logbook.get("writes").get(day, {}))
        most = self._connection.max_writes
        for command in commands:
            if counts[command.entity] >= most:
                raise Outage(f"{command.entity} has had its {most} writes for today (max_writes)")
        if commands:
            self._logbook.put("writes", {day: counts + Counter(command.entity for command in commands)})

    def write(self, powers: Mapping[str, float], day: str) -> None:
        """Gives each device its power in kW, and counts the writes for a local date. Raises Outage."""
        self._hand_back_former_entities()
        found = self._connection.written_entities()
        for each in found.values():
            each.require_available()
        commands = [
            command
            for actuator in self._connection.actuators
            for command in actuator.commands(found, powers[actuator.name], self._connection.dead_band)
            if not command.is_met(found[command.entity])
        ]
        self._store()  # first, as counted writes without a record are taken for those of format 1
        self._count(commands, day)
        for claim in [self._claim_on(each) for each in found.values()]:
            self._keep(claim)
        self._is_in_control = True
        for command in commands:
            claim = self._claims[command.entity]
            near = _near(found[command.entity], command.state)
            self._keep(replace(claim, left=[*claim.left, command.state], near=max(claim.near, near)))
            self._send(command)
            self._keep(replace(claim, left=[command.state], near=near))

    def _hand_back_former_entities(self) -> None:
        """Restores claimed entities that the scenario has dropped. One that fails waits for the next step."""
        for name in self._claims.keys() - self._owners.keys():
            if look_up(self._client, name) is None:
                self._drop(name)
        self._restore_all([name for name in self._claims if name not in self._owners])

    def _drop(self, name: str) -> None:
        del self._claims[name]
        self._notes.withdraw(name)

    def _restore(self, claim: Claim) -> None:
        if not claim.is_owed:
            self._drop(claim.entity)
            return
        found = entity(self._client, claim.entity)
        if not self._stands(claim, found):
            self._drop(claim.entity)
            return
        found.require_available()
        command = Command(claim.entity, claim.restore)
        unseen = claim.left[1:]
        if unseen or not command.is_met(found):
            self._send(command)
        if unseen:  # that write may yet show, and must not be taken for the user's then
            self._claims[claim.entity] = replace(claim, left=unseen)
        else:
            self._drop(claim.entity)

    def _restore_all(self, names: list[str]) -> list[str]:
        """Returns what failed. Such an entity stays claimed, and so do those that wait for it."""
        problems: dict[str, str] = {}
        for claim in sorted((self._claims[name] for name in names), key=lambda claim: claim.after):
            try:
                if claim.after not in problems:
                    self._restore(claim)
            except Outage as problem:
                problems[claim.entity] = str(problem)
            with suppress(sqlite3.Error):  # a full disk must not stop a hand-back
                self._store()
        return list(dict.fromkeys(problems.values()))

    def hand_back(self) -> list[str]:
        """Restores every entity that it can, and returns what failed."""
        problems = self._restore_all(list(self._claims))
        self._is_in_control = False
        return problems
