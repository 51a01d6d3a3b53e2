"""Which of several keys that exclude each other holds."""

from collections.abc import Sequence

from cosim.scenario import provenance
from cosim.scenario.table import Table


class Alternatives:
    """Keys that exclude each other. Each alternative is a key, and then any others that only go with it:

        class LoadKeys(Keys):
            source = Alternatives(("file", "column"), ("yearly", "seed"))

    One that is given over an inherited one, by `extends`, `like`, `set` or a sweep, takes its place."""

    def __init__(self, *alternatives: str | Sequence[str]) -> None:
        listed = [[each] if isinstance(each, str) else each for each in alternatives]
        self.keys = {keys[0]: keys for keys in listed}  # those of each alternative, by its first

    def settled(self, table: Table) -> Table:
        """Returns the table without what was replaced. Refuses two alternatives that are given together."""
        given = sorted((key for key in self.keys if key in table), key=lambda key: table.origin_of(key).age)
        if len(given) < 2:
            return table
        newest, *older = given
        age = table.origin_of(newest).age
        if table.origin_of(older[0]).age == age:
            raise table.error(newest, f"give either {newest} or {older[0]}, not both")
        theirs = {key for other in older for key in self.keys[other]} - set(self.keys[newest])
        replaced = [key for key in table.only(theirs) if table.origin_of(key).age > age]
        for key in replaced:
            provenance.ignore(table.origin_of(key))
        return table.without(*replaced)
