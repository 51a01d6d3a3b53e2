"""The keys and tables at the top of a scenario file, apart from those of studies and applications."""

from cosim.scenario.block_keys import ANY_BLOCK, definition
from cosim.scenario.keys import BOOLEAN, QUANTITY, File, Inner, Keys, Named, Whole, removable
from cosim.scenario.references import Refers
from cosim.scenario.simulation_keys import SimulationKeys

FORMAT = 1


class FileKeys(Keys):
    """What says how a file is to be read."""

    format = Whole(FORMAT, "The version of the file's format.", minimum=1)
    extends = File(None, "Another scenario, whose tables this one starts from and may change.")


class DiagramTables(Keys):
    """The tables that make up a diagram."""

    simulation = Inner(SimulationKeys, "The span of a run, its step, and how it is solved.")
    parameters = Named(
        'Named values, such as mass = "2 kg". Any number in the file can be a formula of them: "= 1 / mass".',
        {"anyOf": [QUANTITY, BOOLEAN]},
    )
    blocks = Named("The blocks, each under its name.", removable(definition(ANY_BLOCK)), refers=Refers.BLOCKS)
    inputs = Named(
        'The inputs of this file as a subsystem or an FMU, each with its default value or "required".',
        refers=Refers.WIRES,
    )
    outputs = Named(
        'The outputs of this file, each with the port that it gives, as "block.port".', refers=Refers.WIRES
    )
