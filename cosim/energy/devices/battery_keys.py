"""The keys of a `battery`, beside the parameters of its model's block."""

from cosim.energy.cells.keys import CellKeys
from cosim.energy.devices.measured_systems import IDEAL, REAL, SYSTEMS
from cosim.scenario.keys import LIST, QUANTITY, REQUIRED, TEXT, Choice, Keys, Mixed, Number, Whole
from cosim.scenario.series_keys import SeriesKeys
from fmus.energy.battery.approximation import PRESETS
from fmus.energy.battery.cell import BUILT_IN

DERIVED_MODELS = ("ccc", "clc", "cll", "llq")
MODELS = ("pi", "linear", *DERIVED_MODELS, "internal_resistance", "two_rc", "tremblay")
_OF_ANY_MODEL = (
    "A real system has the losses of measured cells and inverters. An ideal one has cells that lose only in "
    "their resistance, and an inverter like a PV array's."
)
_USUAL_PRESET = "real, or ideal for bare cells under [blocks]"


class PackKeys(Keys):
    """What a battery takes in every model."""

    usual = ("capacity", "power", "preset", "reserve")

    model = Choice(None, MODELS, "The battery's equations.", otherwise="pi, or linear for a measured system")
    preset = Choice(None, (REAL, IDEAL), _OF_ANY_MODEL, otherwise=_USUAL_PRESET)
    capacity = Number(
        REQUIRED,
        "kWh",
        "The energy content when full and new. In a site, 0 stands for no battery.",
        minimum=0,
    )
    power = Number(
        None,
        "kW",
        "The most power at the terminals. With cells or a preset, it is by default what those allow.",
        minimum=0,
        otherwise="half the capacity per hour",
    )
    initial_energy = Number(None, "kWh", "The content at the start, instead of initial_soc.", minimum=0)
    round_trip = Number(
        None,
        "1",
        "The share of the energy that comes back at half power: in a site from AC to AC, and under [blocks] "
        "at the terminals.",
        minimum=0.2,
        maximum=1,
        share=True,
    )
    temperature = Mixed(
        None,
        [QUANTITY, {"enum": ["wired", "weather"]}, SeriesKeys],
        'The temperature of the air, which the cells then follow: a constant, or "wired" for the input '
        'air_temperature. In a site it may also be a series, or "weather".',
        unit="degC",
    )


class PresetPackKeys(PackKeys):
    """A battery whose parameters can come ready-made."""

    preset = Choice(
        None,
        (REAL, IDEAL, *SYSTEMS, *PRESETS),
        f"{_OF_ANY_MODEL} A measured system is a linear battery, and in a site brings its inverter. For the "
        "model clc, nmc_2019 has parameters from the literature, instead of a cell.",
        otherwise=_USUAL_PRESET,
    )


class CountedPackKeys(PackKeys):
    """A battery whose model describes one cell."""

    cells = Whole(None, "The number of cells, instead of a capacity.", minimum=1)
    initial_voltage = Number(None, "V", "The voltage at rest at the start, instead of initial_soc.")


class CalibratedPackKeys(CountedPackKeys):
    """A battery whose parameters follow from a calibrated cell."""

    cell = Mixed(
        "lfp",
        [TEXT, CellKeys],
        f"The cell: one of {', '.join(BUILT_IN)}, a cell file, or a table of curves to calibrate it from.",
        choices=BUILT_IN,
    )


class RangedPackKeys(CalibratedPackKeys):
    """A battery whose model is fitted to the cell over a range of currents."""

    operating_range = Mixed(
        None,
        [QUANTITY, LIST],
        'The currents for which the model is fitted, as "2 C" or from discharging to charging as '
        '["-2 C", "1 C"].',
        otherwise="those of a first run",
    )


class AveragedPackKeys(RangedPackKeys):
    """A battery whose efficiencies are those at one current."""

    # In four measured homes on self-consumption, the mean was 0.16 to 0.53 of the peak, and 0.4 on average.
    typical_share = Number(
        0.4,
        "1",
        "The share of the operating range at which the efficiencies are taken. Where a first run finds the "
        "range, it by default finds this too.",
        minimum=0,
        maximum=1,
    )


class CLCPackKeys(PresetPackKeys, AveragedPackKeys):
    """A C/L/C battery, which has its parameters from a cell or from a preset."""
