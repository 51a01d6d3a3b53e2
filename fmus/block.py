"""The base classes of all blocks."""

import copy
import inspect
from collections.abc import Callable, Container, Iterable, Mapping
from fractions import Fraction
from typing import Any, ClassVar, Self, TypeVar

import numpy as np

from fmus.declaration import DataTable, Expression, Field, Parameter, Series, Setting, Values
from fmus.errors import DeclarationError, ParameterError, choose_from

F = TypeVar("F", bound=Field)
_RESERVED = ("time", "start", "step", "observe", "rules", "longest_step", "fields")

# The hooks of `Block`, each with a test of what a subclass may put under its name.
_HOOKS: dict[str, Callable[[Any], bool]] = {
    "field_values": lambda _: False,
    "with_values": lambda _: False,
    "runs_continuously": lambda _: False,
    "class_definition": lambda value: not (callable(value) or isinstance(value, Field | property)),
    "solves_optimisation": lambda value: isinstance(value, bool),
    "balances_energy": lambda value: isinstance(value, bool),
    "fixed_sample_time": lambda value: isinstance(value, Fraction | None),
    "derive_settings": lambda value: inspect.isfunction(value) and value.__code__.co_argcount == 1,
}


def _hook_taken(kind: type, name: str) -> DeclarationError:
    return DeclarationError(
        f'{kind.__name__} cannot have a field or method of its own called "{name}", as every block already '
        "has something else of that name; rename it"
    )


def _require_free_hooks(kind: type) -> None:
    """Refuses a class that uses a hook's name for a purpose of its own, which cosim would misread."""
    for base in kind.__mro__:
        if base is Block:
            continue
        for name, fits in _HOOKS.items():
            if name in vars(base) and not fits(vars(base)[name]):
                raise _hook_taken(kind, name)


class Block:
    """Equations on CasADi symbols, compiled to a native FMU.

    Declare fields as class attributes and read them as `self.name`. Each method returns a dict
    from field names to values. Times are in seconds. An instance is a set of frozen parameter values.
    """

    _fields: ClassVar[dict[str, Field]] = {}
    _by_kind: ClassVar[dict[type, list[Any]]] = {}

    field_values: Values
    """What each field reads as, by its name: a number as it was given, or a symbol in a view for tracing."""

    runs_continuously = False
    """Whether this view of the block is run by `derivatives` and not by `step`. `fmus.forms` sets it."""

    solves_optimisation: ClassVar[bool] = False
    """A class sets this if its step solves an optimisation, so that its equations are not differentiated."""

    class_definition: ClassVar[Any] = None
    """A function that makes a library class at run time puts here the plain data that it was made from.

    Such a class cannot be found by its name, so the cache knows its C by this instead.
    """

    fixed_sample_time: ClassVar[Fraction | None] = None
    """A class sets this to a time in seconds if its equations are right only for steps of that length."""

    balances_energy: ClassVar[bool] = False
    """A class sets this if it balances energy over each step, and so needs its inputs' means, not samples."""

    def __init_subclass__(cls) -> None:
        cls._fields = {}
        cls._by_kind = {}
        for base in reversed(cls.__mro__):
            cls._fields.update({name: f for name, f in vars(base).items() if isinstance(f, Field)})
        for name in cls._fields:
            if name in _RESERVED or name.startswith("_") or not name.isascii():
                raise DeclarationError(
                    f'{cls.__name__} cannot have a field called "{name}"; use an ASCII name that does not '
                    f"start with _ and is none of {', '.join(_RESERVED)}"
                )
        _require_free_hooks(cls)

    def __init__(self, **given: Any) -> None:
        """Takes numbers in the declared units, or text with a unit such as "8 kWh"."""
        _fill(self, given, need_units=())

    def derive_settings(self) -> None:
        """Writes into `field_values` the settings that follow from the given values, and returns nothing.

        It is called once, after the values are read and before the `rules` are checked.
        """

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
        """Returns a view of this block in which the fields named in `values` read as those.

        The block itself is not changed. This is how its methods are called on symbols, or on a run's numbers.
        """
        view = copy.copy(self)
        view.field_values = self.field_values | values
        return view


class PythonBlock(Block):
    """The same declaration with methods in plain Python, on floats and NumPy arrays.

    It is packaged by pythonfmu, so its FMU needs Python. Rollback and checkpoints restore the
    declared states only: keep everything that changes during a run in them.
    """


B = TypeVar("B", bound=Block)


def _fill(block: Block, given: Mapping[str, Any], need_units: Container[str]) -> None:
    """Gives a new block its values, and checks them. Those named in `need_units` must carry a unit."""
    fields: list[Field] = [f for kind in (Setting, DataTable, Series, Parameter) for f in block.fields(kind)]
    names = [field.name for field in fields]
    for key in given:
        if key not in names:
            raise ParameterError(key, f"unknown key; {choose_from(key, names)}")
    block.field_values = {}
    for field in fields:
        try:
            value = _checked_value(block, field, given.get(field.name), field.name in need_units)
        except ValueError as error:
            raise ParameterError(field.name, str(error)) from None
        block.field_values[field.name] = value
    _derive_settings(block)
    for holds, key, problem in block.rules():
        if not np.all(np.asarray(holds)):
            raise ParameterError(key, problem)


def _checked_value(block: Block, field: Field, value: Any, need_unit: bool) -> Any:
    """Returns a given value in its field's unit, or the default for None. Raises ValueError."""
    if isinstance(field, Setting):
        return field.default if value is None else field.read(value)
    if value is None and getattr(field, "default", None) is None:
        raise ValueError(f"this key is required ({field.doc})" if field.doc else "this key is required")
    if not isinstance(field, Parameter):
        return value
    unit = field.unit_in(block)
    if value is None:
        return field.read(field.default, unit)
    # Where the unit is the signal's own, a bare number cannot be misread.
    return field.read(value, unit, need_unit and not callable(field.unit))


def _derive_settings(block: Block) -> None:
    """Calls that hook. A method of its name that reads a port or returns a value is meant as a helper."""
    method: Callable[[], object] = block.derive_settings
    try:
        returned = method()
    except DeclarationError as error:
        raise _hook_taken(type(block), "derive_settings") from error
    if returned is not None:
        raise _hook_taken(type(block), "derive_settings")


def from_scenario(kind: type[B], given: Mapping[str, Any], derived: Mapping[str, Any]) -> B:
    """Creates a block from the values `given` in a user's file, which must carry their units.

    `derived` are values that cosim worked out, which count where none is given.
    """
    block = kind.__new__(kind)
    _fill(block, {**derived, **given}, need_units=given)
    return block


def summary(kind: type) -> str:
    """Returns the first paragraph of a class's own docstring, on one line."""
    return " ".join(inspect.cleandoc(kind.__doc__ or kind.__name__).split("\n\n")[0].split())


def source_file(kind: type) -> str | None:
    """Returns the file in which a block class is written, or None if it has no method to show that."""
    for base in kind.__mro__:
        for member in vars(base).values():
            if inspect.isfunction(member):
                return member.__code__.co_filename
    return None
