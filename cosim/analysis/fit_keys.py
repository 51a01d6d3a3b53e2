"""The keys of a scenario's [fit] table."""

from cosim.scenario.keys import (
    BOOLEAN,
    MOMENT,
    QUANTITY,
    TABLE,
    TEXT,
    DottedNames,
    Keys,
    Mixed,
    Named,
    Whole,
)
from cosim.scenario.references import Refers
from cosim.scenario.series_keys import UngappedSeriesKeys


class BoundKeys(Keys):
    """The range in which a fitted key is sought. A bare number is in the unit of that key's own value."""

    min = Mixed(None, [QUANTITY], "The lowest value that the fit may try.", otherwise="no limit")
    max = Mixed(None, [QUANTITY], "The highest value that the fit may try.", otherwise="no limit")


class MeasuredKeys(UngappedSeriesKeys):
    """A measured series that a signal is to follow."""

    noise = Mixed(
        None,
        [QUANTITY],
        "The standard deviation of the measurement's error, in a unit of the signal.",
        otherwise="estimated from the residuals",
    )


class HeldOutKeys(Keys):
    """A span of the data that only tests the fit."""

    start = Mixed(None, [MOMENT], "The time or date at which the span begins.", otherwise="the run's start")
    stop = Mixed(None, [MOMENT], "The time or date at which the span ends.", otherwise="the run's end")


class DataKeys(Keys):
    """The data of one run."""

    measured = DottedNames(
        "For each signal, its measured series or the name of a file that holds it, as "
        '{ "lag.y" = { file = "step.csv" } }.',
        MeasuredKeys,
        (TEXT, TABLE),
        refers=Refers.SIGNALS,
    )
    held_out = Mixed(
        False,
        [BOOLEAN, QUANTITY, HeldOutKeys],
        'The data that only test the fit: the last share, as "25 %", a span with a start and a stop, or '
        "all of them, as true.",
    )


class ExperimentKeys(DataKeys):
    """One of several runs. It takes from [fit] the data that it does not name itself."""

    set = Named(
        "The keys of the scenario that differ in this run, with their values.", refers=Refers.SETTINGS
    )


class FitKeys(DataKeys):
    """What `cosim fit` varies, and the data that it follows."""

    parameters = DottedNames(
        'The keys to fit, each with its bounds, as { "blocks.lag.gain" = { min = 0, max = 10 } }.',
        BoundKeys,
        refers=Refers.SETTINGS,
    )
    experiments = Named("Several runs that share the fitted values, each under a name.", ExperimentKeys)
    starts = Whole(
        1,
        "From how many points within the bounds the search starts, so as to avoid a local minimum.",
        minimum=1,
        maximum=1000,
    )
    max_iterations = Whole(200, "The most iterations that one search may take.", minimum=1, maximum=100_000)
