"""The keys that this application adds to [sweep]."""

from cosim.scenario.keys import LIST, TABLE, TEXT, Keys, Mixed, TextList


class HomeSweepKeys(Keys):
    """The axes of a sweep that are about homes."""

    homes = Mixed(
        None,
        [TEXT, LIST, {"type": "integer", "minimum": 1}, TABLE],
        "The homes to run: a folder, files or a pattern with a data or scenario file for each, "
        "a number of synthetic homes, or a table of named settings.",
    )
    controllers = TextList(
        "a controller's name", 'The controllers to run, named as in a comparison, such as "mpc:perfect".'
    )
