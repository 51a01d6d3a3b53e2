"""The keys of [live]."""

from cosim.energy.homeassistant.keys import ConnectionKeys, EntityId
from cosim.energy.live.profiles import NAMES
from cosim.scenario.keys import (
    LIST,
    QUANTITY,
    REQUIRED,
    TEXT,
    Boolean,
    Choice,
    Inner,
    InnerList,
    Keys,
    Mixed,
    Named,
    Number,
    Schema,
    Text,
    Whole,
    removable,
    table_schema,
)
from cosim.scenario.references import Refers


class SensorKeys(Keys):
    """One entry of [live.read]."""

    entity = EntityId(REQUIRED, "The entity that is read.")
    unit = Text(None, "The unit of the entity's state.", otherwise="as the entity states")
    reverse = Boolean(False, "Whether the entity's sign is the opposite of cosim's.")
    stale_after = Number(
        None,
        "s",
        "The time without a report after which the reading is a fault.",
        above=0,
        otherwise="that of [live] for the load and PV, and no limit for a device's state",
    )
    optional = Boolean(False, "Whether control goes on from the device's model while the reading is missing.")


class OptionKeys(Keys):
    """The options of the entity that selects a battery's mode."""

    charge = Text(REQUIRED, "The option that makes the battery charge at its set-point.")
    discharge = Text(REQUIRED, "The option that makes the battery discharge at its set-point.")
    idle = Text(REQUIRED, "The option that makes the battery idle.")
    own = Text(REQUIRED, "The option that leaves the battery to its own control.")


class ActionKeys(Keys):
    """One action of Home Assistant."""

    action = Text(REQUIRED, 'The name of the action, such as "select.select_option".')
    data = Named(
        'The data of the action. In it, "{watts}" and other placeholders stand for the order\'s values.'
    )
    target = Named("The entity_id or device_id that the action is aimed at, unless its data has that.")
    check = Boolean(
        True, "Whether an entity that is set shows its new state, and so is read back and restored."
    )
    within = Number(0, "1", "How far a number may read back from its value, in its own unit.", minimum=0)
    gap = Mixed(None, [LIST], "Two numbers between which the entity takes no value; it gets the higher.")


def _mode(what: str) -> InnerList[ActionKeys]:
    return InnerList(ActionKeys, "a table with action and data", f"The actions, in order, that {what}.")


class ModeActionKeys(Keys):
    """The actions that put a battery in each of the modes that it has."""

    own = _mode("leave the battery to its inverter's own self-consumption")
    hold = _mode("keep the battery from discharging")
    charge = _mode("make the battery charge, also from the grid")
    no_charge = _mode("keep the battery from charging")
    discharge = _mode("make the battery discharge, also to the grid")


class ActuatorKeys(Keys):
    """One entry of [live.write]."""

    profile = Choice(None, NAMES, "The integration whose built-in actions put the battery in its modes.")
    entities = Named("The IDs of the entities that the profile needs, as `cosim connect` finds them.", TEXT)
    actions = Inner(ModeActionKeys, "The actions for each mode of the battery. Only own is required.")
    repeat = Number(
        None,
        "s",
        "The time after which a mode's last action, and each that cannot be read back, is sent again.",
        above=0,
        otherwise="those that cannot be read back are sent in each step",
    )
    entity = EntityId(None, "The number that takes the device's power, or the switch that turns it on.")
    charge = EntityId(None, "The number that takes the charging power, where each direction has its own.")
    discharge = EntityId(
        None, "The number that takes the discharging power, where each direction has its own."
    )
    mode = EntityId(None, "The entity that selects the battery's mode.")
    modes = Inner(OptionKeys, "The option that stands for each of the battery's modes.")
    reverse = Boolean(
        False, "Whether the entity's sign is the opposite of cosim's, which is positive to draw."
    )
    unit = Text(None, "The unit of the numbers that are set.", otherwise="as each entity states")
    voltage = Number(
        None, "V", "The voltage that turns the power into a current, for an entity in A.", above=0
    )
    safe = Mixed(
        None,
        [QUANTITY, {"enum": ["on", "off"]}],
        'The power that a hand-back sets or, for a switch, "on" or "off".',
        unit="kW",
        otherwise="what the entity had before",
    )


class _Entities(Named):
    """A table in which each value is an entity's ID, or a table that has one among its keys."""

    def schema(self) -> Schema:
        assert isinstance(self.values, type)
        one = removable({"anyOf": [TEXT, table_schema(self.values)]})
        dotted = {"type": "object", "additionalProperties": one}  # as TOML reads car.soc = "sensor.level"
        return removable({"type": "object", "additionalProperties": {"anyOf": [one, dotted]}})


class LiveKeys(ConnectionKeys):
    """The table [live], which ties a scenario's home to a real one."""

    read = _Entities(
        "The entities that give load, pv, soc, the battery's power as battery, and other states, "
        'as "car.soc" = "sensor.car_level".',
        SensorKeys,
        refers=Refers.DEVICES,
    )
    write = _Entities(
        'The entities that take each device\'s power and pv_limit, as battery = "number.battery_setpoint".',
        ActuatorKeys,
        refers=Refers.DEVICES,
    )
    dead_band = Number("50 W", "kW", "The smallest rise of a set-point that is written.", minimum=0)
    max_writes = Whole(300, "The most writes to any one entity in a day.", minimum=1)
    stale_after = Number("15 min", "s", "The time without a report after which a power is a fault.", above=0)
    prefix = Text("cosim", "The word that begins the names of the sensors that cosim publishes.")
