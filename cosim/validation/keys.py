"""The keys of a file of checks."""

from cosim.scenario.keys import QUANTITY, REQUIRED, TEXT, Choice, File, Keys, Mixed, Named, Number, Text
from cosim.scenario.series_keys import UngappedSeriesKeys


class CheckKeys(Keys):
    """One check, which sets a signal of a scenario against a measured series."""

    scenario = File(REQUIRED, "The scenario that is run.")
    set = Named("The keys of the scenario that differ in this check, with their values.")
    signal = Text(REQUIRED, "The recorded signal that is compared.")
    measured = Mixed(
        REQUIRED,
        [UngappedSeriesKeys, TEXT],
        "The measured series, or the name of a file that holds only that.",
    )
    metric = Choice(
        "mae",
        ("mae", "rmse", "max", "bias"),
        "Which error counts: the mean absolute, the root mean square, the largest, or the size of the mean.",
    )
    limit = Mixed(
        REQUIRED,
        [QUANTITY],
        "The largest error that passes, in a unit of the signal or as a share of the mean measured size.",
    )
    coverage = Number(
        0.9,
        "1",
        "The share of the measured values that the run must cover.",
        minimum=0,
        maximum=1,
        share=True,
    )
    source = Text(
        None,
        "Where the measurements can be had. With it, a check whose file is missing is not run.",
    )


class CheckFileKeys(Keys):
    """The top of a file of checks."""

    checks = Named("The checks, each under its name.", CheckKeys)
