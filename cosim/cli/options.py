"""What the commands share. Exit status: 0 done, 1 the simulation failed, 2 bad input."""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from cosim.cli.wording import with_options
from cosim.errors import InputError, SimulationError

if TYPE_CHECKING:
    from cosim.master.run import Monitor

app = typer.Typer(
    help="Block-diagram co-simulation on FMI.",
    no_args_is_help=True,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
ScenarioFile = Annotated[Path, typer.Argument(help="A .toml, .ssp or .fmu file.", metavar="SCENARIO")]
Assignments = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="KEY=VALUE", help='Override a value, as home.battery.capacity="10 kWh".'),
]


def folder_option(help_text: str) -> Any:
    return typer.Option(metavar="DIR", help=help_text)


@contextmanager
def exit_status() -> Iterator[None]:
    try:
        yield
    except BrokenPipeError:
        raise
    except MemoryError:
        print("error: there is not enough memory; take longer steps, or a shorter run", file=sys.stderr)
        raise typer.Exit(1) from None
    except (InputError, SimulationError, KeyboardInterrupt, OSError) as error:
        from cosim.simulation.progress import printable

        print(f"error: {printable(with_options(str(error))) or 'interrupted'}", file=sys.stderr)
        raise typer.Exit(2 if isinstance(error, InputError) else 1) from None


def progress_bar() -> "Monitor":
    """For a public function's argument `progress`."""
    from cosim.simulation.progress import ProgressBar

    return ProgressBar(with_options)


def overrides(assignments: list[str] | None) -> dict[str, Any]:
    from cosim.scenario.files import parse_assignments

    return parse_assignments(assignments or [])


def _show_version(wanted: bool) -> None:
    if wanted:
        from importlib import metadata

        print(f"cosim {metadata.version('cosim-fmi')}")
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    pass


def option(metavar: str, help_text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=help_text)
