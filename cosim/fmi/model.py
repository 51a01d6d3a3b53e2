"""Something that can be instantiated: an FMU file, or a block that is packaged on demand."""

import hashlib
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from copy import copy
from dataclasses import replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import fmpy

from cosim.fmi.archive import Archive
from cosim.fmi.binary import Binary, Instantiation
from cosim.fmi.description import CO_SIMULATION, FILE, MODEL_EXCHANGE, Description, Interface
from cosim.fmi.direct import Direct
from cosim.fmi.fmi1 import Fmi1
from cosim.fmi.fmi2 import Fmi2
from cosim.fmi.fmi3 import Fmi3
from cosim.fmi.instance import Instance, Log
from cosim.fmi.reader import read_description
from cosim.fmi.remote import Remote
from cosim.fmi.xml import FormatError
from fmus.block import Block, PythonBlock
from fmus.declaration import Array
from fmus.forms import has_continuous_form, in_continuous_time, needs_solver
from fmus.packaging.compiler import Library
from fmus.packaging.description import TOOL
from fmus.packaging.native import NativePackage
from fmus.packaging.package import Package
from fmus.packaging.python import PythonPackage, pythonfmu_binary
from fmus.packaging.recent import Recent

SOLVER_TOLERANCE = 1e-8  # for Model Exchange
_TEMPLATES = Recent(64)
_BINARIES: dict[int, Callable[[Instantiation], Binary]] = {1: Fmi1, 2: Fmi2, 3: Fmi3}


class Model(ABC):
    """A model's description, and how it is to be run. Creating one loads no binary."""

    description: Description
    interface_name = CO_SIMULATION
    library: Library | None = None  # to be compiled before `unpack`
    can_crash = True  # and so is run in a process of its own
    is_direct = False  # it is a Python block that is called without an FMU around it
    prints_assertions = False  # instead of logging them
    shareable: Path | None = None  # the FMU's file, if several instances may use one unpacked copy
    solver_tolerance: float | None = None  # that the user gave this block
    tolerance: float | None = None  # that it is told, and that a solver of its own works to
    max_step: float | None = None  # in seconds, of the steps that it takes inside one of the master's
    extrapolates = False  # its inputs change through a step of co-simulation
    is_foreign = False  # it is another tool's FMU
    can_read_files = False  # it is an FMU file whose code may read more than its own resources
    answers_at_once = True  # its outputs may be read after new inputs, without a step between

    @property
    def interface(self) -> Interface:
        """What the model can do in the interface in which it runs."""
        return self.description.interfaces[self.interface_name]

    @property
    def python_reason(self) -> str:
        """Why the core can call it only through Python, if that is so."""
        return "it is a Python block without an FMU around it" if self.is_direct else ""

    @property
    def uses_event_mode(self) -> bool:
        """Whether the master handles its events in co-simulation, which FMI 3 allows."""
        wants = self.extrapolates or bool(self.description.clocks)
        return wants and self.interface.has_event_mode and not self.python_reason

    @property
    def needs_partition(self) -> bool:
        """Whether it needs more than a plain step, whatever it is wired to."""
        return self.interface_name == MODEL_EXCHANGE or bool(self.max_step) or self.uses_event_mode

    @property
    def has_tangents(self) -> bool:
        """Whether the solver can have its Jacobian from directional derivatives."""
        is_mapped = bool(self.description.rates) or not self.description.states
        return self.interface.has_tangents and is_mapped and not self.python_reason

    @property
    def takes_slopes(self) -> bool:
        """Whether it is told the derivatives of its inputs."""
        return self.extrapolates and self.interface.takes_slopes and not self.python_reason

    @property
    def gives_slopes(self) -> bool:
        """Whether it can be asked for the derivatives of its outputs."""
        return self.interface.gives_slopes and not self.python_reason

    @abstractmethod
    def fingerprint(self) -> str:
        """Returns a text that changes whenever the model's results could, for checkpoints."""

    @abstractmethod
    def unpack(self, folder: Path) -> None:
        """Writes the files that `instantiate` needs into a folder, which need not exist yet."""

    @abstractmethod
    def instantiate(self, name: str, folder: Path, log: Log) -> Instance:
        """Returns a new instance for the block with this name, or raises ModelError."""


class FileModel(Model):
    """An FMU from any tool. Raises FormatError if it cannot be run.

    Its solver works to `solver_tolerance` if that is given, and otherwise at least to `run_tolerance` and to
    that of its default experiment. `max_step` bounds the steps that it takes inside one of the master's.
    If `continuous`, it runs as Model Exchange where it can. Otherwise it extrapolates its inputs as
    `extrapolate` says or, where that says nothing, as `extrapolates_anyway` does."""

    def __init__(
        self,
        path: Path,
        warnings: list[str],
        *,
        interface: str | None = None,
        structure: Mapping[str, Any] | None = None,
        solver_tolerance: float | None = None,
        run_tolerance: float | None = None,
        max_step: float | None = None,
        verbose: bool = False,
        continuous: bool = False,
        extrapolate: bool | None = None,
        extrapolates_anyway: bool = False,
    ) -> None:
        self.path = path
        self.solver_tolerance = solver_tolerance
        self.max_step = max_step
        self.needs_own_process = False  # `separate` decides that
        self._archive = Archive(path)
        self._verbose = verbose
        xml = self._archive.read_xml(FILE)
        self.description = read_description(xml, warnings, validate=True, structure=structure)
        self.prints_assertions = self.description.tool.startswith("OpenModelica")
        self.is_foreign = self.description.tool != TOOL
        self.can_read_files = self.is_foreign or "resources/slavemodule.txt" in self._archive.members
        holds_sampled_blocks = not self.is_foreign and not self.description.suggested("tolerance")
        self.interface_name = self._choose(interface, continuous and not holds_sampled_blocks, warnings)
        if self.interface_name == CO_SIMULATION:
            usually = extrapolates_anyway and not holds_sampled_blocks
            self.extrapolates = usually if extrapolate is None else extrapolate
            self.answers_at_once = holds_sampled_blocks
            if self.description.clocks and not self.interface.has_event_mode:
                raise FormatError("this FMU has clocks but no event mode; export it with one")
        elif extrapolate:
            raise FormatError(
                f'only co-simulation extrapolates; leave that out, or add interface = "{CO_SIMULATION}"'
            )
        asked = [run_tolerance, self.description.suggested("tolerance")]
        if self.interface_name == MODEL_EXCHANGE:
            asked.append(SOLVER_TOLERANCE)
        self.tolerance = solver_tolerance or min(filter(None, asked), default=None)
        self.shareable = None if self.interface.once_per_process else path.resolve()
        self._platform = fmpy.platform if self.description.version < 3 else fmpy.platform_tuple
        self._binary = f"binaries/{self._platform}/{self.interface.identifier}{fmpy.sharedLibraryExtension}"
        self._require_binary()

    def _require_binary(self) -> None:
        files = self._archive.members
        if self._binary in files:
            return
        platforms = sorted({name.split("/")[1] for name in files if name.startswith("binaries/")})
        found = ", ".join(platforms) or "no platform"
        advice = f"export it for {self._platform}"
        if any(name.startswith("sources/") for name in files):
            advice += ", or build its C sources with: fmpy compile"
        raise FormatError(f"this FMU has no {self._binary} (it has binaries for: {found}); {advice}")

    def _choose(self, interface: str | None, continuous: bool, warnings: list[str]) -> str:
        """Returns the name of the interface to run: the user's, or else the better of those offered."""
        offered = list(self.description.interfaces)  # co-simulation comes first
        is_coarse = self.description.tool.startswith("OpenModelica")
        chosen = interface or offered[-1 if is_coarse or continuous else 0]
        if chosen not in offered:
            raise FormatError(f"this FMU offers only {offered[0]}")
        if is_coarse and chosen == CO_SIMULATION and not self.max_step:
            self._warn_of_coarse_steps(warnings)
        return chosen

    def _warn_of_coarse_steps(self, warnings: list[str]) -> None:
        """OpenModelica's co-simulation looks for events only at communication points. Unless it was built
        with CVODE, it also goes from one to the next in a single Euler step."""
        description = self.description
        flags = [name for name in self._archive.members if re.fullmatch(r"resources/.*_flags\.json", name)]
        has_solver = any(b"cvode" in self._archive.read_xml(name) for name in flags)
        faults = []
        if description.states and not has_solver:
            faults.append("takes one Euler step")
        if description.event_indicators:
            faults.append("looks for events only once")
        if not faults:
            return
        has_both = MODEL_EXCHANGE in description.interfaces
        better = f'use interface = "{MODEL_EXCHANGE}"' if has_both else "export it for Model Exchange"
        warnings.append(
            f"OpenModelica's co-simulation {' and '.join(faults)} in each step, so it is right only at "
            f"steps far shorter than the model's own time scales; {better}, or give a max_step"
        )

    @property
    def python_reason(self) -> str:
        if self.needs_own_process:
            return "it runs in a process of its own"
        return "it is of FMI 1" if self.description.version == 1 else ""

    def bundled_libraries(self) -> dict[str, tuple[int, int]]:
        """Returns the checksum and size of each shared library that comes with the binary, by file name."""
        suffix = re.escape(fmpy.sharedLibraryExtension)
        pattern = re.compile(rf"(?i)(binaries/{self._platform}|resources)/.*{suffix}(\.\d+)*")
        return {
            name.rpartition("/")[2]: (member.CRC, member.file_size)
            for name, member in self._archive.members.items()
            if pattern.fullmatch(name) and name != self._binary
        }

    def fingerprint(self) -> str:
        with self.path.open("rb") as file:
            content = hashlib.file_digest(file, "sha256").hexdigest()
        steps = f" {self.max_step}" if self.max_step else ""
        if self.extrapolates:
            steps += " extrapolated"
        return f"{content} {self.interface_name} {self.solver_tolerance or SOLVER_TOLERANCE}{steps}"

    def unpack(self, folder: Path) -> None:
        self._archive.extract(folder)

    def instantiate(self, name: str, folder: Path, log: Log) -> Instance:
        make = partial(self._instantiate, name, folder)
        return Remote(make, self.description, log) if self.needs_own_process else make(log)

    def _instantiate(self, name: str, folder: Path, log: Log) -> Instance:
        request = Instantiation(
            name,
            self.description,
            self.interface_name,
            folder,
            log,
            verbose=self._verbose,
            tolerance=self.tolerance,
            event_mode=self.uses_event_mode,
        )
        return _BINARIES[self.description.version](request)


def separate(models: Mapping[str, Model]) -> list[str]:
    """Gives FMUs processes of their own where they need them, and returns their names.

    A process loads a library of any one name only once. So FMUs are separated if they bring different
    libraries of one name, or if they may not share theirs."""
    users: dict[str, dict[str, tuple[int, int]]] = {}  # by library and block, the checksum and the size
    files = {name: model for name, model in models.items() if isinstance(model, FileModel)}
    for name, model in files.items():
        for library, content in model.bundled_libraries().items():
            users.setdefault(library, {})[name] = content
    for contents in users.values():
        if len(contents) == 1:
            continue
        differ = len(set(contents.values())) > 1
        for name in contents:
            files[name].needs_own_process |= differ or files[name].interface.once_per_process
    return [name for name, model in files.items() if model.needs_own_process]


def _with_starts(description: Description, starts: Array) -> Description:
    """Returns a description whose parameters have these start values, which are by value reference."""
    changed = {}
    for name, variable in description.variables.items():
        if variable.causality == "parameter":
            start = (float(starts[variable.reference]),)
            if start != variable.start:
                changed[name] = replace(variable, start=start)
    return replace(description, variables={**description.variables, **changed}) if changed else description


class BlockModel(Model):
    """A library block or a user's own. The master knows it only by its model description, like any FMU."""

    def __init__(
        self, block: Block, *, direct: bool = False, continuous: bool = False, tolerance: float | None = None
    ) -> None:
        """It runs in continuous time if that is asked for and it can, or if it has no other form."""
        self._given = block
        in_python = isinstance(block, PythonBlock)
        if needs_solver(block) or (continuous and has_continuous_form(block)):
            block = in_continuous_time(block)
            self.interface_name = MODEL_EXCHANGE
            self.tolerance = min(tolerance or 1, SOLVER_TOLERANCE)
        self.package: Package = PythonPackage(block) if in_python else NativePackage(block)
        self.library = self.package.library
        self.is_direct = in_python and (direct or pythonfmu_binary() is None)
        self.can_crash = in_python
        # Blocks that differ only in their numbers are described once, and share this.
        self.template = _TEMPLATES.get(
            self.package.structure or self.package.description,
            lambda: read_description(self.package.description, []),
        )

    @cached_property
    def description(self) -> Description:  # type: ignore[override]
        """The template, with this block's own values of its parameters."""
        return _with_starts(self.template, self.package.layout.start_values())

    def with_block(self, block: Block) -> "BlockModel | None":
        """Returns this model for a block that differs from its own only in numbers, and otherwise None."""
        if not isinstance(self.package, NativePackage):
            return None
        package = self.package.with_block(in_continuous_time(block) if self.package.dynamics else block)
        if package is None:
            return None
        model = copy(self)
        vars(model).update(_given=block, package=package)
        for cached in ("description", "in_steps"):
            vars(model).pop(cached, None)
        return model

    @property
    def is_static(self) -> bool:
        """Whether it runs in continuous time, although its outputs follow from its present inputs alone."""
        dynamics = self.package.dynamics if isinstance(self.package, NativePackage) else None
        return bool(dynamics and dynamics.is_static) and not needs_solver(self._given)

    @cached_property
    def in_steps(self) -> "BlockModel":
        """The same block in its sampled form."""
        return BlockModel(self._given)

    def fingerprint(self) -> str:
        return self.package.fingerprint()

    def unpack(self, folder: Path) -> None:
        if not self.library and not self.is_direct:
            self.package.unpack_into(folder)

    def instantiate(self, name: str, folder: Path, log: Log) -> Instance:
        if self.is_direct:
            return Direct(self.package.layout, log)
        binary = self.library.build() if self.library else None
        if binary:  # it reads its data at once, so one file serves all in turn, and none needs a folder
            self.package.write_resources(folder.parent)
        return Fmi2(
            Instantiation(
                name,
                self.description,
                self.interface_name,
                folder,
                log,
                tolerance=self.tolerance,
                binary=binary,
            )
        )
