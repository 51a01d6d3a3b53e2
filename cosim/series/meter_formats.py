"""Two standards for meter data: Australia's NEM12, and North America's Green Button."""

import csv
import re
from collections import defaultdict
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np
from lxml import etree

from cosim.errors import InputError
from cosim.series.headings import choose, tidy_unit
from cosim.series.sheet import Places
from cosim.series.timestamps import Times
from cosim.series.values import Readings

Row = tuple[float, float, float, int]  # start, length, value, line
# Green Button's codes for the direction of flow, and for units.
_DIRECTIONS = {"1": "delivered", "4": "net", "19": "received"}
_UNITS = {"72": "Wh", "38": "W"}


class Channels:
    """Named series with their units, whose rows state their own intervals."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path = path
        self._kind = kind
        self.rows: dict[tuple[str, str], list[Row]] = defaultdict(list)

    def names(self) -> list[str]:
        """Returns the names of the series, in the file's order."""
        return [name for name, _ in self.rows]

    def readings(self, wanted: str | None) -> Readings:
        """Returns the series of that name or, for None, the only one. Raises ParameterError."""
        if not self.rows:
            raise InputError(self.path, f"this {self._kind} file has no readings of electricity")
        name, unit = choose(self.path, {key: key[0] for key in self.rows}, wanted)
        starts, lengths, values, lines = np.array(sorted(self.rows[name, unit])).T
        times = Times(starts, notes=(self._kind,))
        return Readings(self.path, name, unit, times, values, Places(self.path, "line", lines), {}, lengths)


def read_nem12(path: Path, data: bytes) -> Channels:
    """Returns the channels of a NEM12 file. Its times are the market's, UTC+10 all year."""
    channels = Channels(path, "NEM12")
    key, minutes = ("", ""), 0  # of the channel that the last record 200 began
    for number, line in enumerate(data.decode().split("\n"), 1):
        try:
            separator = next((mark for mark in ";\t" if mark in line[:6]), ",")
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])] or [""]
            if cells[0] == "200":
                key = f"{cells[1]} {cells[4]}", tidy_unit(cells[7])
                minutes = int(cells[8])
            elif cells[0] == "300":
                channels.rows[key] += _nem12_day(cells, minutes, number)
        except (ValueError, IndexError, ZeroDivisionError, csv.Error):
            problem = "this NEM12 record is incomplete or damaged; use the file as it was downloaded"
            raise InputError(f"{path}, line {number}", problem) from None
    return channels


def _nem12_day(cells: list[str], minutes: int, line: int) -> list[Row]:
    """Returns the rows in a record 300, which has a date, a value for each interval, and their quality."""
    start = datetime.strptime(f"{cells[1]}+1000", "%Y%m%d%z").timestamp()
    count = 1440 // minutes
    quality = cells[2 + count]
    if count < 1 or not quality[:1].isalpha():
        raise ValueError("the number of values is wrong")
    values = [float(cell.replace(",", ".") or "nan") for cell in cells[2 : 2 + count]]
    if quality.startswith("N"):  # a day without data
        values = [np.nan] * count
    return [(start + 60 * minutes * i, 60 * minutes, value, line) for i, value in enumerate(values)]


def _links(element: Any, relation: str) -> list[str]:
    """Returns the links of one relation that the Atom entry around an element has."""
    entry = next(element.iterancestors("{*}entry"), element)
    return [link.get("href", "") for link in entry.iterfind(f"{{*}}link[@rel='{relation}']")]


def _type_of(block: Any, types: dict[str, Any], meters: dict[str, list[str]]) -> Any:
    """Returns a block's ReadingType. Its link leads to its meter reading, which links to the type."""
    if len(types) == 1:
        return next(iter(types.values()))
    own = re.sub(r"/IntervalBlock.*", "", "".join([*_links(block, "self"), *_links(block, "up")][:1]))
    return next(types[link] for link in meters[own] if link in types)


def read_green_button(path: Path, data: bytes) -> Channels:
    """Returns the channels of a Green Button file. XML states its encoding, so `data` is not decoded."""
    channels = Channels(path, "Green Button")
    try:
        root = etree.fromstring(data, etree.XMLParser(resolve_entities=False, no_network=True))
    except etree.XMLSyntaxError as error:
        advice = "use the file as it was downloaded, or export CSV instead"
        raise InputError(path, f"this is not well-formed XML: {error.msg}; {advice}") from None
    if next(root.iter("{*}IntervalBlock"), None) is None:
        raise InputError(
            path, "this is a web page, or XML without Green Button's readings; export CSV instead"
        )
    types = {"".join(_links(each, "self")): each for each in root.iter("{*}ReadingType")}
    meters = {"".join(_links(each, "self")): _links(each, "related") for each in root.iter("{*}MeterReading")}
    for block in root.iter("{*}IntervalBlock"):
        try:
            _add_block(channels, block, _type_of(block, types, meters))
        except (KeyError, StopIteration, TypeError, ValueError, OverflowError):
            problem = "this block of readings lacks its type, a time or a value; download the file again"
            raise InputError(f"{path}, line {block.sourceline}", problem) from None
    return channels


def _add_block(channels: Channels, block: Any, kind: Any) -> None:
    """Adds the readings of an IntervalBlock whose ReadingType is `kind`, if they are of electricity."""
    unit = _UNITS.get(kind.findtext("{*}uom", "").strip())
    if unit is None:
        return
    name = _DIRECTIONS.get(kind.findtext("{*}flowDirection", "1").strip(), "other")
    if unit != "Wh":
        name += " demand"
    factor = 10.0 ** int(kind.findtext("{*}powerOfTenMultiplier", "0"))
    for reading in block.iter("{*}IntervalReading"):
        start, length, value = (
            float(reading.findtext(f".//{{*}}{tag}")) for tag in ("start", "duration", "value")
        )
        if not (0 < start < 7e9 and 0 < length < 1e8):
            raise ValueError("the time is out of range")
        channels.rows[name, unit].append((start, length, value * factor, reading.sourceline))
