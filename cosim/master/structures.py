"""The core's structures, as ctypes and NumPy see them. c/core/state.h and loop.c explain the fields."""

import ctypes as c
from collections.abc import Sequence
from functools import cache
from typing import Any, get_type_hints

import numpy as np

from cosim.master.calls import Call


def _fields(**groups: str) -> list[tuple[str, Any]]:
    types = {"small": c.c_int32, "whole": c.c_int64, "real": c.c_double, "pointer": c.c_void_p}
    return [(name, types[kind.rstrip("_")]) for kind, names in groups.items() for name in names.split()]


class CMember(c.Structure):
    _fields_ = (
        *_fields(pointer="instance", whole="version is_final", real="fixed_size", pointer_="report"),
        ("calls", c.c_void_p * len(Call)),
        *_fields(pointer="saved part"),
    )


class CTimer(c.Structure):
    _fields_ = _fields(real="since until weight length", whole="starts ends")


class Trouble(c.Structure):
    _fields_ = (
        *_fields(whole="status member operation call index repeated", real="begin end gap"),
        ("text", c.c_char * 256),
    )


class CCore(c.Structure):
    _fields_ = (
        *_fields(
            pointer="operation_rows links references parts partitions",
            small="n_rows n_partitions n_members n_slots",
            real="loop_tolerance",
            pointer_="members transfers timers values rows position react",
            whole="capacity",
            real_="stop",
            whole_="ended_by",
            real__="ended_at",
            pointer__="memory",
            whole__="memory_size",
        ),
        ("trouble", Trouble),
        *_fields(pointer="operations solvers settling scratch tangents", whole="failing"),
    )


class Ticks(c.Structure):
    _fields_ = _fields(
        pointer="periods grids stops", whole="n_timers n_grids n_stops first stop", real="per_second"
    )


@cache
def _dtype(kind: Any) -> np.dtype[Any]:
    if kind in (int, float):
        return np.dtype("i4" if kind is int else "f8")
    return np.dtype([(name, _dtype(own)) for name, own in get_type_hints(kind).items()], align=True)


def packed(rows: Sequence[Any]) -> np.ndarray:
    """Named tuples as an array of C structures."""
    return np.array(rows, dtype=_dtype(rows[0].__class__)) if rows else np.zeros(1)
