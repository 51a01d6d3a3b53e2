"""The keys of [sweep], and of the tables in it that give a key's values."""

from cosim.scenario.keys import (
    LIST,
    QUANTITY,
    REQUIRED,
    TABLE,
    TEXT,
    Boolean,
    Choice,
    Keys,
    Mixed,
    TextList,
    Whole,
)
from cosim.scenario.references import Refers

MOST_CASES = 100_000
RANDOM, LATIN_HYPERCUBE, SOBOL = "random", "latin_hypercube", "sobol"


class SweepKeys(Keys):
    """The options of [sweep]. Each of its other entries is a scenario's key, or a table of named settings."""

    is_open = True

    samples = Whole(None, "How often the random keys are drawn.", minimum=1, maximum=MOST_CASES)
    sampling = Choice(
        RANDOM,
        (RANDOM, LATIN_HYPERCUBE, SOBOL),
        "How the random keys are drawn. A Latin hypercube and Sobol's points cover their ranges more evenly "
        "than independent draws.",
    )
    seed = Whole(0, "The seed of the random keys' draws.")
    signals = TextList(
        'a signal such as "block.port"',
        "The signals whose last, lowest, highest and mean values become columns.",
        refers=Refers.SIGNALS,
    )
    trajectories = Boolean(False, "Whether to keep every row of the signals that get columns.")
    send = TextList(
        "a file",
        "All the files that your blocks and FMUs open themselves. "
        "Their finished cases are reused only if this is given.",
    )


class RangeKeys(Keys):
    """Evenly spaced values."""

    from_ = Mixed(REQUIRED, [QUANTITY], "The first value.")
    to = Mixed(REQUIRED, [QUANTITY], "The value that the range does not go beyond.")
    step = Mixed(None, [QUANTITY], "The difference between one value and the next.")
    count = Whole(None, "How many values there are, with both ends.", minimum=2, maximum=MOST_CASES)


class DrawKeys(Keys):
    """Random values."""

    random = Choice(
        REQUIRED, ("uniform", "log_uniform", "normal", "choice"), "The distribution of the values."
    )


class UniformKeys(DrawKeys):
    """Values that are spread evenly between two ends, on a linear or a logarithmic scale."""

    low = Mixed(REQUIRED, [QUANTITY], "The lowest value that can be drawn.")
    high = Mixed(REQUIRED, [QUANTITY], "The highest value that can be drawn.")


class NormalKeys(DrawKeys):
    """Values from a normal distribution."""

    mean = Mixed(REQUIRED, [QUANTITY], "The mean of the distribution.")
    deviation = Mixed(REQUIRED, [QUANTITY], "The standard deviation of the distribution.")


class ChoiceKeys(DrawKeys):
    """Values that are picked from a list."""

    values = Mixed(REQUIRED, [LIST, TEXT, TABLE], "The list or range to pick from, with equal chances.")
