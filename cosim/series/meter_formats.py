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
_DIRECTIONS = {"1": "delivered", "4": "net", "19": "received"}
_UNITS = {"72": "Wh", "38": "W"}


class Channels:
    """Named series with their units, whose rows state their own intervals."""

    def __init__(self, path: Path, kind: str) -> None:
        self.path, self._kind = path, kind
        self.rows: dict[tuple[str, str], list[Row]] = defaultdict(list)

    def names(self) -> list[str]:
        return [name for name, _ in self.rows]

    def readings(self, wanted: str | None) -> Readings:
        if not self.rows:
            raise InputError(self.path, f"this {self._kind} file has no readings of electricity")
        name, unit = choose(self.path, {key: key[0] for key in self.rows}, wanted)
        starts, lengths, values, lines = np.array(sorted(self.rows[name, unit])).T
        times = Times(starts, notes=(self._kind,))
        return Readings(self.path, name, unit, times, values, Places(self.path, "line", lines), {}, lengths)


def read_nem12(path: Path, data: bytes) -> Channels:
    """Its times are the market's, UTC+10 all year."""
    channels, key, minutes = Channels(path, "NEM12"), ("", ""), 0
    for number, line in enumerate(data.decode().split("\n"), 1):
        try:
            separator = next((mark for mark in ";\t" if mark in line[:6]), ",")
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=separator), [])] or [""]
            if cells[0] == "200":
                key, minutes = (f"{cells[1]} {cells[4]}", tidy_unit(cells[7])), int(cells[8])
            elif cells[0] == "300":
                start, count = datetime.strptime(f"{cells[1]}+1000", "%Y%m%d%z").timestamp(), 1440 // minutes
                if count < 1 or not cells[2 + count][:1].isalpha():
                    raise ValueError
                values = (cell.replace(",", ".") or "nan" for cell in cells[2 : 2 + count])
                null = np.nan if cells[2 + count].startswith("N") else 0  # the quality of a day without data
                channels.rows[key] += [
                    (start + 60 * minutes * i, 60 * minutes, float(value) + null, number)
                    for i, value in enumerate(values)
                ]
        except (ValueError, IndexError, ZeroDivisionError, csv.Error):
            problem = "this NEM12 record is incomplete or damaged; use the file as it was downloaded"
            raise InputError(f"{path}, line {number}", problem) from None
    return channels


def _links(element: Any, relation: str) -> list[str]:
    entry = next(element.iterancestors("{*}entry"), element)
    return [link.get("href", "") for link in entry.iterfind(f"{{*}}link[@rel='{relation}']")]


def _type_of(block: Any, types: dict[str, Any], meters: dict[str, list[str]]) -> Any:
    """A block's link leads to its meter reading, and one of that one's to the type."""
    if len(types) == 1:
        return next(iter(types.values()))
    own = re.sub(r"/IntervalBlock.*", "", "".join([*_links(block, "self"), *_links(block, "up")][:1]))
    return next(types[link] for link in meters[own] if link in types)


def read_green_button(path: Path, data: bytes) -> Channels:
    """XML states its own encoding, so `data` is the file as it is."""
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
            kind = _type_of(block, types, meters)
            if (unit := _UNITS.get(kind.findtext("{*}uom", "").strip())) is None:
                continue
            name = _DIRECTIONS.get(kind.findtext("{*}flowDirection", "1").strip(), "other")
            factor = 10.0 ** int(kind.findtext("{*}powerOfTenMultiplier", "0"))
            for reading in block.iter("{*}IntervalReading"):
                start, length, value = (
                    float(reading.findtext(f".//{{*}}{tag}")) for tag in ("start", "duration", "value")
                )
                if not (0 < start < 7e9 and 0 < length < 1e8):
                    raise ValueError
                channels.rows[name if unit == "Wh" else f"{name} demand", unit].append(
                    (start, length, value * factor, reading.sourceline)
                )
        except (KeyError, StopIteration, TypeError, ValueError, OverflowError):
            problem = "this block of readings lacks its type, a time or a value; download the file again"
            raise InputError(f"{path}, line {block.sourceline}", problem) from None
    return channels
