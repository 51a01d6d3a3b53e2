"""The public function `cosim.validate`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from cosim.master.run import Monitor
from cosim.validation.check import AccuracyCheck
from cosim.validation.running import File, run_checks


def built_in_checks() -> list[AccuracyCheck]:
    """The checks of the energy application's models, which a user's own checks need not import."""
    from cosim.energy.checks import ageing, energy, homes, solar, voltage

    return [*voltage.checks(), *energy.checks(), *ageing.checks(), *solar.checks(), *homes.checks()]


def validate(
    files: File | Sequence[File] = (),
    *,
    only: str | Sequence[str] = (),
    data: File | None = None,
    set: Mapping[str, Any] | None = None,
    out: File | None = None,
    progress: bool | Monitor = False,
) -> pd.DataFrame:
    """Run the built-in checks of accuracy or, given TOML files of checks, those.

    only: names of checks, or their first parts; * matches any text.
    data: the folder of measurements; by default COSIM_DATA.
    set: overrides for the checks' scenarios. The built-in ones call their blocks battery, weather and pv.
    out: a folder for a page of plots.

    Returns a row for each check, whose `verdict` is "pass", "short of aim", "miss", "reported" (it has no
    limit) or "not run".
    """
    paths = [files] if isinstance(files, str | os.PathLike) else list(files)
    patterns = [only] if isinstance(only, str) else list(only)
    return run_checks(paths, built_in_checks, patterns, data, set or {}, out, progress)
