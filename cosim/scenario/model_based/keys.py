"""The keys of the `nmpc` and `ekf` blocks."""

from cosim.scenario.keys import (
    LIST,
    QUANTITY,
    REQUIRED,
    TABLE,
    TEXT,
    DottedNames,
    Duration,
    Keys,
    Mixed,
    Named,
    Number,
    Schema,
    Text,
    TextList,
    Whole,
    removable,
)
from cosim.scenario.references import Refers

_FORMULA: list[Schema] = [TEXT, {"type": "number"}]


class PlantKeys(Keys):
    """Which blocks a controller or an estimator takes as its model of the plant."""

    plant = Mixed(
        REQUIRED,
        [TEXT, LIST],
        "The block or subsystem whose equations are the model, or a list of them.",
        refers=Refers.MEMBERS,
    )
    assume = Named(
        'The parameters in which the model differs from the plant, as { "room.capacity" = "2 MJ/K" }.',
        refers=Refers.PLANT,
    )
    substeps = Whole(
        None,
        "A fixed number of Runge-Kutta steps in which the model is integrated over each step of this block.",
        minimum=1,
        maximum=200,
        otherwise="chosen by the error",
    )


class ControlKeys(Keys):
    """One output of an `nmpc` block. It has the unit in which its bounds are written."""

    min = Mixed(REQUIRED, [QUANTITY], "The lowest value that the controller may give.")
    max = Mixed(REQUIRED, [QUANTITY], "The highest value that the controller may give.")
    initial = Mixed(
        None,
        [QUANTITY],
        "The control's value at rest, and before the first step.",
        otherwise="the nearest to 0",
    )
    move = Number(0, "1", "The cost of the square of a change from one step to the next.", minimum=0)


class LimitKeys(Keys):
    """The range in which an `nmpc` block keeps one signal of its plant."""

    min = Mixed(
        None, _FORMULA, "The signal's lowest value, as a quantity or a formula.", otherwise="no limit"
    )
    max = Mixed(
        None, _FORMULA, "The signal's highest value, as a quantity or a formula.", otherwise="no limit"
    )
    soft = Number(
        None,
        "1",
        "The cost of passing the limit by one unit of the signal for one step.",
        above=0,
        otherwise="the limit is hard",
    )


class NmpcKeys(PlantKeys):
    """The keys of an `nmpc` block."""

    horizon = Duration(REQUIRED, "How far ahead the controller plans.")
    controls = Named(
        'The controller\'s outputs with their bounds, as { heat = { min = "0 kW", max = "4 kW" } }.',
        ControlKeys,
    )
    cost = Mixed(
        REQUIRED,
        _FORMULA,
        'The cost of each step, as "(temperature - goal)**2". A name that the plant lacks is an input.',
        refers=Refers.PLANT,
    )
    final_cost = Mixed(
        "0", _FORMULA, "A formula for a cost that is added at the end of the horizon.", refers=Refers.PLANT
    )
    limits = DottedNames(
        'The limits on signals of the plant, as { temperature = { min = "19 degC", soft = 100 } }.',
        LimitKeys,
        refers=Refers.PLANT,
    )
    constants = Named("Numbers that the formulas use by name.", removable(QUANTITY))
    units = Named("The unit of each input that the formulas use, by its name.", removable(TEXT))
    estimator = Text(
        None,
        "The block that gives the plant's states.",
        otherwise="they are measured",
        refers=Refers.NEIGHBOURS,
    )


class StateKeys(Keys):
    """What an `ekf` block knows of one state. Each is one number, or a list with one for each element."""

    initial = Mixed(None, [QUANTITY, LIST], "The estimate at the start.", otherwise="the model's own start")
    deviation = Mixed(None, [QUANTITY, LIST], "The standard deviation of the first estimate.", otherwise="0")
    drift = Mixed(
        None, [QUANTITY, LIST], "The standard deviation of the model's error in each step.", otherwise="0"
    )
    min = Mixed(None, [QUANTITY, LIST], "The lowest value that the estimate may have.", otherwise="no limit")
    max = Mixed(None, [QUANTITY, LIST], "The highest value that the estimate may have.", otherwise="no limit")


class EkfKeys(PlantKeys):
    """The keys of an `ekf` block."""

    measured = DottedNames(
        'The measured signals, each with the standard deviation of its noise, as { voltage = "5 mV" }.',
        QUANTITY,
        (TABLE,),
        refers=Refers.PLANT,
    )
    states = DottedNames(
        'How sure each state is, as { energy = { initial = "5 kWh", deviation = "2 kWh", drift = "1 Wh" } }.',
        StateKeys,
        refers=Refers.PLANT,
    )
    estimate = TextList(
        "an output's name", 'Further outputs of the plant to estimate, as ["soc"].', refers=Refers.PLANT
    )
