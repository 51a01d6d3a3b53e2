"""The keys of the measurements that a cell is calibrated from."""

from cosim.scenario.keys import REQUIRED, File, Keys, Number, Text, TextList
from cosim.scenario.series_keys import TimeKeys


class CellKeys(Keys):
    """A battery's `cell` as a table, and the arguments of `cosim.calibrate`."""

    charge_curves = File(None, "A file of charge curves, with rows of C-rate, Ah and volts.")
    discharge_curves = File(None, "A file of discharge curves, with rows of C-rate, Ah and volts.")
    logs = TextList("a file's name", "A cycler's files of time, current and voltage, instead of curves.")
    capacity = Number(
        REQUIRED, "Ah", "The nominal capacity, which turns C-rates into currents. Logs need none.", above=0
    )
    resistance = Number(
        None, "ohm", "The internal resistance.", minimum=0, otherwise="from the distance between the curves"
    )
    max_charge_current = Number(
        None, "A", "The most charging current.", above=0, otherwise="that of the fastest curve"
    )
    max_discharge_current = Number(
        None, "A", "The most discharging current.", above=0, otherwise="that of the fastest curve"
    )
    credit = Text("", "Whose measurements these are. It is kept in the cell file.")
    encoding = TimeKeys.encoding
