"""Puts the messages of the public functions in terms of the command line's options."""

import re

# An option that can be repeated is named in the singular.
_SINGULAR = ("blocks", "controllers", "inputs", "logs", "outputs", "platforms", "targets", "wrappers")
_MENTION = re.compile(r'`([a-z_]+)(?:="?([^`"]*)"?)?`')


def with_options(text: str) -> str:
    """With `fmi=3` as --fmi 3, and `python=True` as --python."""

    def option(mention: re.Match[str]) -> str:
        name, value = mention.groups()
        flag = "--" + (name.removesuffix("s") if name in _SINGULAR else name).replace("_", "-")
        return flag if value in (None, "True") else f"{flag} {value}"

    return _MENTION.sub(option, text)
