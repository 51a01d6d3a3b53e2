"""The keys that a device takes only in a site, and those that a PV array shares with its weather.

The keys of a device's block are declared in the module of its type."""

from cosim.energy.devices.description import CONSUMER, ROLES
from cosim.energy.weather.keys import OrientationKeys, PlainWeatherKeys
from cosim.scenario.keys import (
    REQUIRED,
    TEXT,
    Choice,
    InnerList,
    Keys,
    Mixed,
    Named,
    Number,
    Text,
    TextList,
    Whole,
)


class UsersDeviceKeys(Keys):
    """What a device of the user's own takes under [home.devices], beside the keys of its block."""

    role = Choice(CONSUMER, ROLES, "Whether a device of your own draws power, produces it or stores it.")


class OwnInverterKeys(Keys):
    """What a further battery or array takes under [home.devices], beside the keys of its block."""

    inverter = Named(
        "An inverter for this device alone, with the keys of [home.inverter].",
        otherwise="one of the site's kind",
    )


class ModeKeys(Keys):
    """What any battery takes in a site, beside the keys of its block."""

    modes = TextList(
        "the name of a mode",
        "The only modes that its inverter can be put in: own, and any of hold, charge, no_charge and "
        "discharge. They narrow every controller's band, and the MPC plans with them.",
        otherwise="it follows any band",
    )


class FurtherBatteryKeys(ModeKeys, OwnInverterKeys):
    """What a further battery takes under [home.devices], beside the keys of its block."""


class FaceKeys(OrientationKeys):
    """One roof face of a PV array."""

    usual = ("rating", "tilt", "azimuth")

    rating = Number(REQUIRED, "kW", "The DC power of the modules at standard conditions.", minimum=0)
    modules = Whole(None, "The number of modules, instead of a rating. It needs the key module.")


class FaceListKeys(Keys):
    """An array on several roof faces."""

    faces = InnerList(
        FaceKeys,
        "a table such as { tilt = 30, ... }",
        "Several roof faces, as a list of tables with the rating (or modules), tilt and azimuth of each.",
    )


class ExposureKeys(OrientationKeys):
    """How a PV array lies, and what ground it sees."""

    albedo = Number(0.2, "1", "The share of the light that the ground reflects.", minimum=0, maximum=1)


class _WeatherFileKeys(Keys):
    file = Mixed(
        REQUIRED,
        [TEXT],
        "A TMY2, TMY3, EPW or PVGIS file, a table as from SAM, the NSRDB or Open-Meteo, "
        'or a file that pvlib ships, as "pvlib:723170TYA.CSV".',
    )
    sandia_module = Text(
        None,
        "A module of pvlib's Sandia library, whose spectral and angular response is used.",
        otherwise="plain glass",
    )


class WeatherKeys(PlainWeatherKeys, FaceListKeys, ExposureKeys, _WeatherFileKeys):
    """A `weather` block."""

    usual = ("file",)


class SiteArrayKeys(OwnInverterKeys, ExposureKeys):
    """What a PV array takes in a site, beside the keys of its block."""

    weather = Mixed(
        None,
        [TEXT, WeatherKeys],
        "The weather: a TMY2, TMY3, EPW or PVGIS file for your place, or one that pvlib ships, such as "
        '"pvlib:723170TYA.CSV" for Greensboro in the USA. '
        "It may also be a table with the keys of a weather block.",
    )
