"""Modules and inverters by name, from the libraries that pvlib ships."""

import re
from functools import cache
from typing import Any

from cosim.scenario.table import Table
from fmus.errors import choose_from, quoted
from fmus.packaging.cache import Entry, cached_values
from fmus.packaging.identity import made_with

CEC_MODULES = "CECMod"
SANDIA_MODULES = "SandiaMod"
CEC_INVERTERS = "CECInverter"


@cache
def _library(name: str) -> Any:
    from pvlib.pvsystem import retrieve_sam

    return retrieve_sam(name)


def _plain(name: str) -> str:
    """The name in lower case, with one underscore for any punctuation."""
    return re.sub(r"[\W_]+", "_", name).strip("_").lower()


def look_up(table: Table, key: str, library: str) -> Entry:
    """The entry that `key` names. Case and punctuation do not matter."""
    wanted = table.text(key)

    def find() -> Entry:
        entries = _library(library)
        if wanted in entries:
            return entries[wanted].to_dict()
        found = [name for name in entries if _plain(name) == _plain(wanted)]
        if not found:
            words = _plain(wanted).split("_")
            similar = [name for name in entries if all(word in name.lower() for word in words)]
            advice = choose_from(_plain(wanted), similar or entries.columns)
            raise table.error(key, f"{quoted(wanted)} is not in pvlib's library {library}; {advice}")
        return entries[found[0]].to_dict()

    return cached_values("equipment", [made_with("pvlib"), library, wanted], find)
