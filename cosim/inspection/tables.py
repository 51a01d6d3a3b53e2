"""Every key and table that can stand at the top of a scenario, with the installed applications'."""

from typing import Any

from cosim.analysis.fit_keys import FitKeys
from cosim.scenario.file_keys import DiagramTables, FileKeys
from cosim.scenario.keys import Inner, Key, Keys
from cosim.scenario.references import Refers
from cosim.simulation.installed import installed
from cosim.sweeps.extension import extension_of
from cosim.sweeps.keys import SweepKeys


def top_keys() -> dict[str, Key[Any]]:
    """By their names, in the order in which the reference lists them."""
    sweep_options = [extension_of(application).keys for application in installed()]
    options = tuple(keys for keys in [*sweep_options, SweepKeys] if keys is not Keys)
    all_options: type[Keys] = type("AllSweepKeys", options, {})

    class StudyTables(Keys):
        sweep = Inner(
            all_options,
            "The cases of `cosim sweep`. Beside these options, it has each key to vary with its values.",
            refers=Refers.SETTINGS,
        )
        fit = Inner(FitKeys, "What `cosim fit` varies, and the data that it follows.")

    groups: list[type[Keys]] = [FileKeys, DiagramTables, StudyTables]
    groups += [application.tables for application in installed()]
    return {name: key for group in groups for name, key in group.declared.items()}
