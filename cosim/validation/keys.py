"""The keys of a file of checks."""

from cosim.fmi.description import CO_SIMULATION, MODEL_EXCHANGE
from cosim.scenario.keys import (
    BOOLEAN,
    LIST,
    MOMENT,
    QUANTITY,
    REQUIRED,
    TABLE,
    TEXT,
    Boolean,
    Choice,
    Duration,
    File,
    Inner,
    Keys,
    Mixed,
    Named,
    Number,
    Text,
    Whole,
)
from cosim.scenario.references import Refers
from cosim.scenario.series_keys import UngappedSeriesKeys
from cosim.validation.tube import FREE, LINE, NEAR


class ToleranceKeys(Keys):
    """The tube in which a signal must lie. Its half height is the largest that these keys give."""

    relative = Number(
        None,
        "1",
        "A share of the reference's range, or of its size if it is constant.",
        minimum=0,
        otherwise="0.01 %, unless local or absolute is given",
    )
    local = Number(0, "1", "A share of the reference's value at each time.", minimum=0)
    absolute = Mixed(
        None,
        [QUANTITY, TABLE],
        'An amount for the signals whose unit it fits, or a table of amounts, as { "motor.*" = 0.1 }.',
        otherwise="1e-12",
        refers=Refers.SIGNALS,
    )
    time = Duration(0, "How much earlier or later a value may come.", positive=False)
    between = Choice(
        None,
        (NEAR, LINE, FREE),
        "Whether, between two rows of the reference, a signal must stay as near as their bends suggest, must "
        "follow the straight line, or is free.",
        otherwise="near, or free with the key every",
    )


class SubjectKeys(Keys):
    """The keys that every check has."""

    scenario = File(REQUIRED, "The scenario that is run.")
    set = Named(
        "The keys of the scenario that differ in this check, with their values.", refers=Refers.SETTINGS
    )
    sweep = Mixed(
        False,
        [BOOLEAN, TABLE],
        "The entries of a [sweep], or true for the scenario's own. The check is made for each case.",
        refers=Refers.SETTINGS,
    )


class ComparisonKeys(SubjectKeys):
    """A check that holds signals to a tube."""

    signals = Mixed(
        None,
        [TEXT, LIST, TABLE],
        'The signals that are compared, as ["motor.*"], or a table with the reference\'s name for each.',
        otherwise="all that the reference has",
        refers=Refers.SIGNALS,
    )
    tolerance = Inner(ToleranceKeys, "The tube in which each signal must lie.")


class _FileCheckKeys(SubjectKeys):
    """A check that needs a file."""

    coverage = Number(
        1, "1", "The share of the file's values that the run must cover.", minimum=0, maximum=1, share=True
    )
    source = Text(None, "Where the file can be had, which is said if it is missing.")
    optional = Boolean(False, "Whether the check is skipped if its file is missing. Otherwise it fails.")


class ReferenceKeys(_FileCheckKeys, ComparisonKeys):
    """A check against reference results."""

    reference = Text(
        REQUIRED, "The results to compare with: a table, a folder of cosim's, or a Modelica tool's .mat file."
    )
    every = Duration(None, "The spacing of the rows that --update writes.", otherwise="the simulation's step")


class OtherScenarioKeys(Keys):
    """The scenario that another must equal."""

    scenario = File(None, "Its file.", otherwise="the check's own scenario")
    set = Named("The keys that differ in it, with their values.", refers=Refers.SETTINGS)


class EquivalenceKeys(ComparisonKeys):
    """A check against another scenario."""

    equals = Mixed(REQUIRED, [OtherScenarioKeys, TEXT], "Another scenario, which must give the same signals.")


class ExportedKeys(Keys):
    """How a scenario is exported and run for a check."""

    fmi = Whole(2, "The version of FMI.", minimum=2, maximum=3)
    python = Boolean(False, "Whether it is exported through pythonfmu, as Python blocks need.")
    interface = Choice(CO_SIMULATION, (CO_SIMULATION, MODEL_EXCHANGE), "The interface that FMPy runs.")


class ExportCheckKeys(ComparisonKeys):
    """A check against the scenario's own export."""

    export = Mixed(
        REQUIRED, [ExportedKeys, BOOLEAN], "With true or a table, FMPy must get the same from its export."
    )


class ConvergenceKeys(ComparisonKeys):
    """A check of the numerical error."""

    convergence = Boolean(REQUIRED, "With true, finer runs must show the numerical error to be in tolerance.")


class MeasurementKeys(_FileCheckKeys):
    """A check of one signal against a measured series."""

    signal = Text(
        REQUIRED,
        "The signal that is compared with measurements, or whose response is judged.",
        refers=Refers.SIGNALS,
    )
    measured = Mixed(
        REQUIRED,
        [UngappedSeriesKeys, TEXT],
        "The measured series, or the name of a file that holds only that.",
    )
    metric = Choice(
        "mae",
        ("mae", "rmse", "max", "bias", "nmbe", "cvrmse"),
        "Which error counts: the mean absolute, the root mean square, the largest, the size of the mean, or "
        "ASHRAE's NMBE or CV(RMSE).",
    )
    limit = Mixed(
        REQUIRED,
        [QUANTITY],
        "The largest error that passes, in a unit of the signal or as a share of the mean measured size.",
    )


class RequirementKeys(SubjectKeys):
    """A check of requirements, any of which may be given."""

    always = Text(
        None, 'A condition that must hold at all times, as "tank.y <= 600 L".', refers=Refers.CONDITION
    )
    never = Text(None, "A condition that must hold at no time.", refers=Refers.CONDITION)
    eventually = Text(None, "A condition that must come to hold.", refers=Refers.CONDITION)
    after = Text(
        None,
        "A condition that, each time that it comes to hold, calls for that of eventually.",
        refers=Refers.CONDITION,
    )
    within = Duration(None, "How long the condition of eventually may take.", otherwise="until the end")
    signal = MeasurementKeys.signal
    target = Mixed(None, [QUANTITY], "The value that the signal is to reach.", otherwise="its last")
    overshoot = Number(None, "1", "How far it may pass its target, as a share of the step.", minimum=0)
    settling_time = Duration(None, "How long it may take to enter the band around its target for good.")
    band = Number("2 %", "1", "Half the height of that band, as a share of the step.", above=0, maximum=1)
    from_ = Mixed(None, [MOMENT], "The time or date from which requirements apply.", otherwise="the start")
    to = Mixed(None, [MOMENT], "The time or date up to which they apply.", otherwise="the end")


class CheckKeys(
    RequirementKeys, MeasurementKeys, ConvergenceKeys, ExportCheckKeys, EquivalenceKeys, ReferenceKeys
):
    """One check, whose keys show its kind."""


class CheckFileKeys(Keys):
    """The top of a file of checks."""

    checks = Named("The checks, each under its name.", CheckKeys)
