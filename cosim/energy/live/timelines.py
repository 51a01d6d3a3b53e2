"""Series for a live step, from an entity's past, its present state, and what it publishes ahead."""

import math
from collections.abc import Callable, Sequence
from datetime import datetime
from pathlib import Path

import numpy as np

from cosim.energy.homeassistant.client import Client, Outage
from cosim.energy.homeassistant.entities import entity, entity_ids
from cosim.energy.homeassistant.history import history
from cosim.energy.homeassistant.pieces import Pieces, means_between
from cosim.energy.homeassistant.published import from_action, in_attributes
from cosim.energy.homeassistant.sources import SOURCE_KEYS
from cosim.energy.live.sensors import Sensor
from cosim.scenario.table import Table
from cosim.series.recording import Recording
from cosim.series.timestamps import Times
from cosim.series.values import Readings
from fmus.arithmetic import DAY, HOUR
from fmus.declaration import Array
from fmus.units import UnitError, conversion, parse_unit

_DAYS_BACK, _DAYS_AHEAD = 100, 6  # as much as any planner remembers or looks ahead


def _filled(values: Array, day: int) -> Array:
    """What is not known is as a day before or, without that, as the value before."""
    values = values.copy()
    for i in np.flatnonzero(np.isnan(values)):
        values[i] = values[i - day if i >= day else i - 1]
    return values


def _recording(name: str, edges: Array, values: Array, unit: str | None) -> Recording:
    source = Readings(Path("Home Assistant"), name, unit, Times(edges[:-1]), values, lambda _: name, {})
    return Recording(source, edges, values, np.arange(len(values)), float(edges[1] - edges[0]), unit)


class Timelines:
    """An entity's past is fetched once a day. Without it, planners learn as they go."""

    def __init__(self, client: Client, step: float, say: Callable[[str], None]) -> None:
        self._client, self._step, self._say = client, step, say
        self._past: dict[str, tuple[int, Pieces]] = {}

    def _history(self, name: str, table: Table, now: float) -> Pieces:
        if self._past.get(name, (None,))[0] != (day := int(now // DAY)):
            try:
                found = history(self._client, name, now - _DAYS_BACK * DAY, table.text("unit", None)).pieces
                problem = "" if len(found.rows) else "Home Assistant has recorded none"
            except Outage as outage:
                found, problem = Pieces(np.empty((0, 3)), None), str(outage)
            if problem and name not in self._past:
                self._say(f"forecasts start without the past of {name}: {problem}")
            self._past[name] = day, found._replace(rows=found.rows[found.rows[:, 1] <= now])
        return self._past[name][1]

    def _grid(self, now: float, parts: Sequence[Array]) -> tuple[Array, Array, int]:
        """Edges from the first value on, the values between them, and the place of the present step."""
        back = min(
            math.ceil((now - min((rows[0, 0] for rows in parts if len(rows)), default=now)) / self._step),
            int(_DAYS_BACK * DAY / self._step),
        )
        edges = now + self._step * np.arange(-max(back, 0), math.ceil(_DAYS_AHEAD * DAY / self._step) + 1)
        values = means_between(parts, edges)
        first = min(int(np.isfinite(values).argmax()), max(back, 0))
        return edges[first:], values[first:], max(back, 0) - first

    def of_power(self, sensor: Sensor, value: float, now: float, *, learns: bool) -> Recording:
        """Unless a forecast `learns` from it, the past serves only to guess the day ahead."""
        rows, unit = self._history(sensor.entity, sensor.table, now)
        rows = rows if learns else rows[-2 * 24 :]
        past = rows * [1, 1, sensor.scaling(unit)[0]] if len(rows) else rows
        edges, values, _ = self._grid(now, [past, np.array([[now, now + self._step, value]])])
        return _recording(sensor.entity, edges, np.maximum(_filled(values, round(DAY / self._step)), 0), "kW")

    def resolved(self, table: Table, now: datetime, *, is_forecast: bool) -> Table:
        """A series' table with its values in place of its entities or its action."""
        start, names = now.timestamp(), entity_ids(table, "entity") if "action" not in table else []
        entities = [entity(self._client, name) for name in names]
        parts = (
            from_action(self._client, table, now)
            if "action" in table
            else [p for e in entities for p in in_attributes(e)]
        )
        label = table.text("action") if "action" in table else " and ".join(names)
        if not parts and not is_forecast:
            present = Pieces(np.array([[start, start + self._step, entities[0].number()]]), entities[0].unit)
            parts = [self._history(names[0], table, start), present]
        parts = [part for part in parts if len(part.rows)]
        unit = parts[-1].unit if parts else "kW"
        try:
            scalings = [
                conversion(parse_unit(p.unit), parse_unit(unit))
                if p.unit and unit and p.unit != unit
                else (1, 0)
                for p in parts
            ]
        except UnitError as error:
            raise table.error("entity", f"{label} gives values that do not go together: {error}") from None
        edges, values, here = self._grid(
            start, [p.rows * [1, 1, a] + [0, 0, b] for p, (a, b) in zip(parts, scalings, strict=True)]
        )
        if np.isnan(values[here]):
            raise Outage(
                f"{label} gives no {'forecast' if is_forecast else 'value'} for {now:%Y-%m-%d %H:%M}"
            )
        data = _recording(
            label,
            edges,
            values if is_forecast else _filled(values, round(DAY / self._step)),
            table.text("unit", unit),
        )
        own = table.without(*SOURCE_KEYS, "column", "unit").with_entry("file", data)
        return own.with_defaults(known=f"{_DAYS_AHEAD * DAY / HOUR:g} h") if is_forecast else own
