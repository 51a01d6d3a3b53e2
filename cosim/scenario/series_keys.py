"""The keys that name a time series, wherever one is wanted."""

from collections.abc import Sequence
from typing import ClassVar

from cosim.scenario.keys import QUANTITY, REQUIRED, Boolean, Choice, File, Keys, Mixed, Number, Text, TextList
from cosim.series.dates import ORDERS
from cosim.series.gaps import METHODS


class TimeKeys(Keys):
    """How the text and the times of a file are read."""

    encoding = Text(
        None,
        'The encoding of a text file that is not in UTF-8, UTF-16 or Windows-1252, such as "cp1250".',
        otherwise="recognised",
    )
    timezone = Text(
        None, "The zone of the file's times, where they have no UTC offset.", otherwise="the simulation's"
    )
    label = Choice(
        None,
        ("start", "middle", "end"),
        "Which point of its interval each time in the file stands for.",
        otherwise="as the file shows",
    )
    dates = Choice(None, ORDERS, "The order of day and month in dates.", otherwise="as the file shows")


class GapKeys(Keys):
    """What is done where a file has no value."""

    gaps = Choice(None, METHODS, "How gaps of any length are filled.", otherwise="only short ones are")


class ColumnKeys(Keys):
    """Which numbers of which file are meant."""

    is_open = True  # an application may name a source in place of the file
    usual: ClassVar[Sequence[str]] = ("file", "column")

    file = File(REQUIRED, "The file with the series: CSV, xlsx, Parquet, JSON, NEM12 or Green Button.")
    column = TextList(
        "a heading in quotes",
        "The heading or channel of the series, or words from it. The columns of a list are added up.",
        otherwise="the only one",
    )
    unit = Text(None, "The unit of the file's numbers.", otherwise="as the file says")
    cumulative = Boolean(
        None,
        "Whether the numbers are a meter's rising readings.",
        otherwise="recognised for a load or PV, else false",
    )
    scale = Number(1, "1", "A factor by which the values are multiplied.")
    offset = Mixed(0, [QUANTITY], "An amount that is added to the values after they are scaled.")


class UngappedSeriesKeys(TimeKeys, ColumnKeys):
    """A series in which missing values stay missing, as in measurements and forecasts."""


class SeriesKeys(GapKeys, UngappedSeriesKeys):
    """A series that must cover the run."""
