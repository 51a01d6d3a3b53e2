"""The base classes of all blocks."""

import copy
import inspect
from collections.abc import Container, Iterable, Mapping
from fractions import Fraction
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from fmus.declaration import DataTable, Expression, Field, Parameter, Series, Setting, Values
from fmus.errors import DeclarationError, ParameterError, choose_from

F = TypeVar("F", bound=Field)
_RESERVED = ("time", "start", "step", "observe", "rules", "longest_step", "fields")


class Block:
    """Equations on CasADi symbols, compiled to a native FMU.

    Declare fields as class attributes and read them as `self.name`. Each method returns a dict
    from field names to values. Times are in seconds. An instance is a set of frozen parameter values.
    """

    _fields: ClassVar[dict[str, Field]] = {}
    _by_kind: ClassVar[dict[type, list[Any]]] = {}
    field_values: Values
    runs_continuously = False  # whether this view of it is run by `derivatives`, and not by `step`
    solves_optimisation: ClassVar[bool] = False  # so that its equations are not worth differentiating
    class_definition: ClassVar[Any] = None  # plain data that defines a class which a function made
    fixed_sample_time: ClassVar[Fraction | None] = None  # the only step that its equations are right for

    # Whether it balances energy over each step, so that it needs its inputs' means and not samples of them.
    balances_energy: ClassVar[bool] = False

    def __init_subclass__(cls) -> None:
        cls._fields, cls._by_kind = {}, {}
        for base in reversed(cls.__mro__):
            cls._fields.update({name: f for name, f in vars(base).items() if isinstance(f, Field)})
        for name in cls._fields:
            if name in _RESERVED or name.startswith("_") or not name.isascii():
                raise DeclarationError(
                    f'{cls.__name__} cannot have a field called "{name}"; use an ASCII name that does not '
                    f"start with _ and is none of {', '.join(_RESERVED)}"
                )

    def __init__(self, **given: Any) -> None:
        """Take numbers in the declared units, or text with a unit such as "8 kWh"."""
        self._set_up(given, strict=())

    def _set_up(self, given: Mapping[str, Any], strict: Container[str]) -> None:
        fields: list[Field] = [
            f for kind in (Setting, DataTable, Series, Parameter) for f in self.fields(kind)
        ]
        names = [field.name for field in fields]
        for key in given:
            if key not in names:
                raise ParameterError(key, f"unknown key; {choose_from(key, names)}")
        self.field_values = {}
        for field in fields:
            try:
                self.field_values[field.name] = self._read(field, given.get(field.name), field.name in strict)
            except ValueError as error:
                raise ParameterError(field.name, str(error)) from None
        self.derive_settings()
        for holds, key, problem in self.rules():
            if not np.all(np.asarray(holds)):
                raise ParameterError(key, problem)

    def derive_settings(self) -> None:
        """Fill in settings that follow from the values given."""

    def _read(self, field: Field, value: Any, need_unit: bool) -> Any:
        if isinstance(field, Setting):
            return field.default if value is None else field.read(value)
        if value is None and getattr(field, "default", None) is None:
            raise ValueError(f"this key is required ({field.doc})" if field.doc else "this key is required")
        if isinstance(field, Parameter):
            unit = field.unit_in(self)
            # Where the unit is the signal's own, a bare number cannot be misread.
            need_unit = need_unit and not callable(field.unit)
            return field.read(field.default, unit) if value is None else field.read(value, unit, need_unit)
        return value

    @classmethod
    def fields(cls, kind: type[F]) -> list[F]:
        """The declared fields of one kind, in order."""
        if kind not in cls._by_kind:
            cls._by_kind[kind] = [field for field in cls._fields.values() if isinstance(field, kind)]
        return cls._by_kind[kind].copy()

    @property
    def time(self) -> Expression:
        """Simulated time: in `step`, the time at which the step starts."""
        return self.field_values["time"]

    def start(self) -> Values:
        """The states at the start of a run, where they differ from their declared `start`."""
        return {}

    def step(self, dt: Expression) -> Values:
        """The states after `dt` seconds (those left out keep their value), and means over that time."""
        return {}

    def derivatives(self) -> Values:
        """The rates of the continuous states, per second. The others change only at zero crossings."""
        return {}

    def zero_crossings(self) -> Iterable[tuple[Expression, Values]]:
        """Conditions, each with the states that change at the instant when it becomes true."""
        return ()

    def observe(self) -> Values:
        """The outputs that follow from the present state and inputs."""
        return {}

    def longest_step(self) -> Expression | None:
        """The longest `dt` for which `step` is accurate from here. Longer steps are split."""
        return None

    def rules(self) -> Iterable[tuple[Expression, str, str]]:
        """Conditions between parameters: (what must hold, the key to blame, what to tell the user)."""
        return ()

    def with_values(self, values: Values) -> Self:
        """A view of this block in which the fields read as `values`."""
        view = copy.copy(self)
        view.field_values = self.field_values | values
        return view


class PythonBlock(Block):
    """The same declaration with methods in plain Python, on floats and NumPy arrays.

    It is packaged by pythonfmu, so its FMU needs Python. Rollback and checkpoints restore the
    declared states only: keep everything that changes during a run in them.
    """


B = TypeVar("B", bound=Block)


def from_scenario(kind: type[B], given: Mapping[str, Any], derived: Mapping[str, Any]) -> B:
    """Create a block from a user's file, where quantities must carry their units, and `derived` values."""
    block = kind.__new__(kind)
    block._set_up({**derived, **given}, strict=given)
    return block


def summary(kind: type) -> str:
    """The first paragraph of a class's own docstring."""
    return " ".join(inspect.cleandoc(kind.__doc__ or kind.__name__).split("\n\n")[0].split())


def source_file(kind: type) -> str | None:
    """The file in which a block class is written, if there is one."""
    for base in kind.__mro__:
        for member in vars(base).values():
            if inspect.isfunction(member):
                return member.__code__.co_filename
    return None
