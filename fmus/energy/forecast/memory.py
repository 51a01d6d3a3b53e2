"""A block's record of the last days."""

from collections.abc import Sequence

from fmus import symbolic as ca
from fmus.arithmetic import DAY, clip
from fmus.block import Block
from fmus.declaration import DataTable, Expression, Setting, State, Values
from fmus.lanes import entrywise


class DailyMemory(Block):
    """Keeps signals by day and time of day."""

    days = Setting(28, "that it remembers", minimum=1, maximum=100)
    parts = Setting(96, "into which the day is divided", minimum=1)
    history = DataTable("what `seen` starts as")
    # By part of the day, then by day from the latest back: the seconds seen, then each signal's integral.
    seen = State(size=lambda block: block.history.size, hidden=True)

    def start(self) -> Values:
        return {"seen": self.history}

    def _tables(self) -> list[Expression]:
        """The seconds seen and then each signal's integral, with a row for each part and a column a day."""
        return ca.horzsplit(ca.reshape(self.seen, self.parts, -1), self.days)

    def _learn(self, signals: Sequence[Expression], dt: Expression) -> Values:
        """The state after a step with these values. A part of the day that begins again moves a day back."""
        width = DAY / self.parts
        starts = width * ca.DM(range(self.parts))

        def spent(time: Expression) -> Expression:
            """The seconds spent in each part of the day, up to a time."""
            days = ca.floor(time / DAY)
            return days * width + clip(time - days * DAY - starts, 0, width)

        def begun(time: Expression) -> Expression:
            """How often each part of the day has begun before a time."""
            return ca.ceil((time - starts) / DAY - 1e-12)

        entered = begun(self.time + dt) > begun(self.time)
        added = spent(self.time + dt) - spent(self.time)
        columns = []
        for value, table in zip([1, *signals], self._tables(), strict=True):
            columns.append(table[:, 0] * (1 - entered) + added * value)
            if self.days > 1:
                columns.append(ca.vec(entrywise(ca.if_else, entered, table[:, :-1], table[:, 1:])))
        return {"seen": ca.vertcat(*columns)}
