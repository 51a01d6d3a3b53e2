"""What the value of a key can name elsewhere in its scenario. A rename in the editor follows these."""

from enum import Enum, auto


class Refers(Enum):
    """What a key's declaration gives as `refers`. Any value can also be a formula of parameters."""

    WIRES = auto()  # its texts are ports at the same level, as "motor.speed"
    SIGNALS = auto()  # its texts, or the names in its table, are signals or patterns, as "motor/rotor.*"
    CONDITION = auto()  # it is a formula of signals and parameters
    NEIGHBOURS = auto()  # its texts are blocks or devices at the same level
    MEMBERS = auto()  # its texts are blocks at any depth, as "motor/rotor"
    PLANT = auto()  # its formulas, and the names in its table, read signals of the block's `plant`
    OWN_OUTPUTS = auto()  # its texts are outputs of the block in whose table it is
    FORMULAS = auto()  # its texts are formulas of parameters, and of the block's inputs and constants
    PARAMETERS = auto()  # the names in its table are those that the block's formulas read
    DEVICES = auto()  # the names in its table begin with a device of the home
    SITE = auto()  # it is the name of a site
    SETTINGS = auto()  # the names in its table are keys of the scenario, as "blocks.lag.gain"
    BLOCKS = auto()  # each of its tables is a block's, with the keys of its type
    BLOCK_KEYS = auto()  # its table has keys of a block
