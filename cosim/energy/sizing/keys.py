"""The keys of [sizing]."""

from cosim.scenario.keys import REQUIRED, Boolean, Choice, Duration, Inner, Keys, Number, Whole

METRICS = {"lolp": "loss of load", "eue": "unserved energy", "npv": "net present value"}
_USUAL_STEP = "a round number that gives at least 30 sizes for npv, and otherwise at least 400"


class PvRangeKeys(Keys):
    """The sizes of PV to choose from."""

    price = Number(None, "1/kW", "The price of each kW of PV.", minimum=0, otherwise="that in [economics]")
    min = Number(0, "kW", "The smallest array.", minimum=0)
    max = Number(REQUIRED, "kW", "The largest array.", minimum=1e-3, maximum=1e6)
    step = Number(
        None, "kW", "The step between the arrays that can be bought.", above=0, otherwise=_USUAL_STEP
    )


class BatteryRangeKeys(Keys):
    """The sizes of battery to choose from."""

    price = Number(
        None, "1/kWh", "The price of each kWh of battery.", minimum=0, otherwise="that in [economics]"
    )
    min = Number(0, "kWh", "The smallest capacity.", minimum=0)
    max = Number(REQUIRED, "kWh", "The largest capacity.", minimum=1e-3, maximum=1e6)
    step = Number(
        None, "kWh", "The step between the capacities that can be bought.", above=0, otherwise=_USUAL_STEP
    )


class ReliabilityKeys(Keys):
    """The keys of [sizing] that apply only off the grid."""

    method = Choice(
        "simulation",
        ("simulation", "snc"),
        "How a size is judged off the grid: by simulating each window, or by stochastic network calculus.",
    )
    target = Number(
        REQUIRED,
        "1",
        "The most that a window may lose off the grid: a share of its steps for lolp, "
        "or of its load for eue. The metric npv needs none.",
        minimum=0,
        maximum=0.99,
        share=True,
    )
    confidence = Number(
        0.95,
        "1",
        "The chance with which a window is to meet the target.",
        minimum=0.5,
        maximum=0.9999,
        share=True,
    )
    window = Duration(
        "100 d", "The length of each stretch of the data in which the target is to be met.", typed_in="d"
    )
    samples = Whole(100, "How many windows are drawn from the data.", minimum=2, maximum=20_000)
    seed = Whole(0, "The seed with which the windows are drawn.")
    leave_one_out = Boolean(True, "Whether each year of the data tests a size that was found without it.")
    cross_check = Whole(
        1, "How many of the hardest windows a linear programme solves too, for the metric eue.", maximum=100
    )


class SizingKeys(ReliabilityKeys):
    """What a sizing is to find."""

    usual = ("metric", "target", "pv", "battery")

    metric = Choice(
        REQUIRED,
        METRICS,
        "What the sizes are chosen by: off the grid the loss of load (lolp) or the unserved energy (eue), "
        "and on it the net present value (npv).",
    )
    pv = Inner(PvRangeKeys, "The sizes of PV to choose from. Without this table, the PV stays as it is.")
    battery = Inner(
        BatteryRangeKeys,
        "The sizes of battery to choose from. Without this table, the battery stays as it is.",
    )
