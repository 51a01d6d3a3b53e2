"""The keys that a device takes only in a site, and those that a PV array shares with its weather.

The keys of a device's block are declared in the module of its type."""

from cosim.energy.devices.description import CONSUMER, ROLES
from cosim.scenario.keys import REQUIRED, TABLE, TEXT, Choice, Keys, Mixed, Named, Number


class UsersDeviceKeys(Keys):
    """What a device of the user's own takes under [home.devices], beside the keys of its block."""

    role = Choice(CONSUMER, ROLES, "Whether a device of your own draws power, produces it or stores it.")


class OrientationKeys(Keys):
    """How one face of a PV array lies."""

    tilt = Number(REQUIRED, "deg", "The angle of the modules from the horizontal.", minimum=0, maximum=90)
    azimuth = Number(
        REQUIRED,
        "deg",
        "The direction that tilted modules face, clockwise from north: 180 is south.",
        minimum=0,
        maximum=360,
    )


class ExposureKeys(OrientationKeys):
    """How a PV array lies, and what ground it sees."""

    albedo = Number(0.2, "1", "The share of the light that the ground reflects.", minimum=0, maximum=1)


class OwnInverterKeys(Keys):
    """What a further battery takes under [home.devices], beside the keys of its block."""

    inverter = Named(
        "An inverter for this device alone, with the keys of [home.inverter].",
        otherwise="one of the site's kind",
    )


class SiteArrayKeys(OwnInverterKeys, ExposureKeys):
    """What a PV array takes in a site, beside the keys of its block."""

    weather = Mixed(
        None,
        [TEXT, TABLE],
        'The weather: a TMY2, TMY3, EPW or PVGIS file, one that pvlib ships as "pvlib:723170TYA.CSV", '
        "or a table with the keys of a weather block.",
    )
