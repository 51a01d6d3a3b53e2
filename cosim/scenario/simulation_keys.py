"""The keys of a scenario's own tables: [simulation], what every block has, a subsystem and a wire."""

from cosim.diagram.schedule import GAUSS_SEIDEL, JACOBI
from cosim.scenario.keys import (
    MOMENT,
    REQUIRED,
    TABLE,
    TEXT,
    Boolean,
    Choice,
    Duration,
    File,
    Keys,
    Mixed,
    Named,
    Number,
    Text,
    TextList,
)
from cosim.scenario.references import Refers

AUTO, CONTINUOUS, HELD = "auto", "continuous", "held"


class SimulationKeys(Keys):
    """The span of a run, its step, and how it is solved."""

    usual = ("start", "stop", "step", "timezone")

    start = Mixed(
        None,
        [MOMENT],
        'When the run starts: a time such as "0 s", or a date.',
        otherwise="where the data starts",
    )
    stop = Mixed(
        None,
        [MOMENT],
        'When the run ends: a time, a date, or a length such as "30 d".',
        otherwise="where the data ends",
    )
    step = Duration(
        None,
        "The time between communication points, which is also the spacing of the results' rows.",
        otherwise="that of the data, or a part of it if prices, limits or devices switch in between",
    )
    timezone = Text(None, 'The zone of local times, as "Europe/Berlin" or "+01:00".')
    record = TextList(
        'a signal such as "block.port"',
        'The signals that the results hold, as ["plant.y", "motor.*"].',
        otherwise="every output",
        refers=Refers.SIGNALS,
    )
    coupling = Choice(
        AUTO,
        (AUTO, CONTINUOUS, HELD),
        'How blocks are coupled. With "auto", continuous blocks share one solver; "continuous" also '
        'extrapolates the inputs of co-simulation FMUs; "held" holds every wire through each step.',
    )
    solver = Choice("auto", ("auto", "nonstiff", "stiff", "euler"), "The method of the shared solver.")
    max_step = Duration(None, "The longest step that the solver may take.")
    method = Choice(
        GAUSS_SEIDEL,
        (GAUSS_SEIDEL, JACOBI),
        'Whether blocks step in turn, each reading the newest values, or with "jacobi" all at once.',
    )
    tolerance = Number(
        None,
        "1",
        "The solver's relative tolerance. With held coupling, it turns on error control of the steps.",
        minimum=1e-12,
        maximum=1,
        otherwise="1e-6",
    )
    loop_tolerance = Number(1e-9, "1", "How exactly algebraic loops are solved.", minimum=1e-14, maximum=1)
    compiled = Boolean(True, "Whether the master calls the models from C. Through Python it is far slower.")
    timeout = Number("10 min", "s", "The wall time that one call to an FMU may take.", above=0)
    debug = Boolean(False, "Whether Python blocks are called directly, so that a debugger can stop in them.")


class WireKeys(Keys):
    """A wire that is written as a table."""

    from_ = Mixed(REQUIRED, [{}], 'The port that the wire comes from, or one element of it as "block.y[2]".')
    scale = Number(1, "1", "A factor that is applied after units are converted.")
    offset = Number(0, "1", "A number that is added last.")
    delayed = Boolean(False, "Whether the wire carries the value from the start of the step.")
    convert = Boolean(True, "Whether units are converted. If not, the bare number passes.")


class BlockKeys(Keys):
    """The keys that every block has, beside those of its type."""

    type = Mixed(REQUIRED, [TEXT], 'A built-in type, or a class of your own as "file.py:Class".')
    inputs = Named(
        'The source of each input: a port as "block.port", a constant, or a wire\'s table.',
        refers=Refers.WIRES,
    )
    step = Duration(None, "A step of its own, which makes it a sampled block.", otherwise="the simulation's")
    record = TextList("a variable's name", 'Further variables to record, such as states; ["*"] is all.')
    means = TextList("an output's name", "The outputs that are means over each step, and not instants.")


class SubsystemKeys(Keys):
    """A file that is used as a block."""

    path = File(REQUIRED, "A scenario file with the tables [inputs] and [outputs], or an SSP file.")
    parameters = Mixed(
        None,
        [TABLE],
        'Values for its [parameters], as { mass = "3 kg" }, or for its blocks, as { "rotor.gain" = 2 }.',
    )
