"""The core's structures, as ctypes and NumPy see them.

fmus/runtime/core/state.h and loop.c have the same fields in the same order, and explain them."""

import ctypes as c
from collections.abc import Sequence
from functools import cache
from typing import Any, get_type_hints

import numpy as np

from cosim.master.calls import Call


def _fields(c_type: Any, names: str) -> list[tuple[str, Any]]:
    return [(name, c_type) for name in names.split()]


class CMember(c.Structure):
    """A model's instance, and the functions through which the core calls it."""

    _fields_ = (
        ("instance", c.c_void_p),
        *_fields(c.c_int64, "version is_final"),
        ("fixed_size", c.c_double),
        ("report", c.c_void_p),
        ("calls", c.c_void_p * len(Call)),
        *_fields(c.c_void_p, "saved part"),
    )


class CTimer(c.Structure):
    """The present span of one period, and whether the present interval starts or ends it."""

    _fields_ = (*_fields(c.c_double, "since until weight length"), *_fields(c.c_int64, "starts ends"))


class Trouble(c.Structure):
    """What last went wrong, and where."""

    _fields_ = (
        *_fields(c.c_int64, "status member operation call index repeated"),
        *_fields(c.c_double, "begin end gap"),
        ("text", c.c_char * 256),
    )


class CCore(c.Structure):
    """All that the core knows of a run."""

    _fields_ = (
        *_fields(c.c_void_p, "operation_rows links references parts partitions"),
        *_fields(c.c_int32, "n_rows n_partitions n_members n_slots"),
        ("loop_tolerance", c.c_double),
        *_fields(c.c_void_p, "members transfers timers values rows position react"),
        ("capacity", c.c_int64),
        ("stop", c.c_double),
        ("ended_by", c.c_int64),
        ("ended_at", c.c_double),
        ("memory", c.c_void_p),
        ("memory_size", c.c_int64),
        ("trouble", Trouble),
        *_fields(c.c_void_p, "operations solvers settling scratch tangents"),
        ("failing", c.c_int64),
    )


class Ticks(c.Structure):
    """The ticks at which intervals end, and at which each timer is due."""

    _fields_ = (
        *_fields(c.c_void_p, "periods grids stops"),
        *_fields(c.c_int64, "n_timers n_grids n_stops first stop"),
        ("per_second", c.c_double),
    )


@cache
def _dtype(kind: Any) -> np.dtype[Any]:
    if kind in (int, float):
        return np.dtype("i4" if kind is int else "f8")
    return np.dtype([(name, _dtype(field)) for name, field in get_type_hints(kind).items()], align=True)


def packed(rows: Sequence[Any]) -> np.ndarray:
    """Returns named tuples of one class as an array of C structures, which has an address even if empty."""
    return np.array(rows, dtype=_dtype(rows[0].__class__)) if rows else np.zeros(1)
