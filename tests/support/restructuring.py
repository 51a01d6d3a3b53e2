"""What the tests of renaming and grouping share."""

import tomllib
from pathlib import Path

import numpy as np

import cosim
from cosim.editor.signal_names import former_name
from support import ROOT, SHIPPED

EXAMPLES = sorted(path.relative_to(ROOT).as_posix() for path in SHIPPED)


def values(file):
    return tomllib.loads(Path(file).read_text(encoding="utf-8"))


def short_run(file):
    """Runs a home for two days, and any other diagram for its first 20 steps or, without a step, whole."""
    from cosim.simulation.loading import load

    with load(Path(file), None) as loaded:
        clock, is_home = loaded.setup.clock, {"home", "sites"} & {*loaded.written}
        seconds = 2 * 86400 if is_home else min(20 * clock.step, clock.stop - clock.start)
    return cosim.run(file, set={"simulation.stop": f"{seconds} s"}).timeseries


def assert_same_signals(before, after, renames):
    """Every signal from before must be there under the name that the renames gave it."""
    after = after.rename(columns=lambda name: former_name(name, renames))
    after = after.loc[:, ~after.columns.duplicated()]
    assert set(before) == set(after)
    for name in before.select_dtypes("number"):
        size = np.nanmax(np.abs(before[name].to_numpy(float)), initial=1)
        np.testing.assert_allclose(after[name], before[name], rtol=0, atol=1e-7 * size, err_msg=name)
