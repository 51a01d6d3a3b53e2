"""How the framework meets this application. What only some runs need is imported when it is asked for."""

from collections.abc import Sequence
from typing import TYPE_CHECKING

from cosim.energy.accounts.sites import Accounts, accounts_of, statements_of
from cosim.energy.catalog import BLOCK_TYPES
from cosim.energy.control.facts import ControlFacts
from cosim.energy.devices.operating_range import find_ranges
from cosim.energy.expansion import expand
from cosim.energy.reports.totals import home_rows
from cosim.energy.scenario_tables import EnergyTables
from cosim.energy.tariff.prices import PRICES
from cosim.master.run import Monitor
from cosim.scenario.context import Context
from cosim.scenario.keys import Keys
from cosim.scenario.setup import Setup
from cosim.scenario.table import Table
from cosim.simulation.application import (
    Application,
    Expansion,
    FollowUp,
    Headline,
    PartKeys,
    Simulate,
    Summary,
    Tally,
    WeeklyTimes,
)
from cosim.simulation.loading import Loaded

if TYPE_CHECKING:
    from cosim.drawing.level import DrawingExtension
    from cosim.exporting.advice import ExportAdvice
    from cosim.reports.section import ReportSection
    from cosim.sweeps.extension import SweepExtension


class Energy(Application):
    """Homes and other sites, with their devices, controllers and bills."""

    tables = EnergyTables
    study_tables = ("compare", "sizing", "economics", "live")
    block_types = BLOCK_TYPES
    formula_signals = PRICES

    def read(self, scenario: Table, context: Context) -> Table:
        if "live" not in scenario:
            return scenario
        from cosim.energy.homeassistant.sources import with_statistics
        from cosim.energy.live.outputs import with_inverter_modes

        return with_statistics(with_inverter_modes(scenario), context.warnings)

    def check(self, scenario: Table) -> None:
        if "sizing" in scenario:
            from cosim.energy.sizing.request import SizingRequest

            SizingRequest(scenario)

    def expand(self, scenario: Table, context: Context) -> Expansion:
        return expand(scenario, context)

    def tally(self, setup: Setup, context: Context) -> Tally | None:
        statements = statements_of(setup, context.found.of(ControlFacts))
        return Accounts(statements) if statements else None

    def prepare(self, loaded: Loaded, monitor: Monitor) -> bool:
        """Trains adaptive controllers, and then finds the currents that derived batteries are fitted for."""
        if any(facts.to_train is not None for facts in loaded.found.of(ControlFacts).controllers.values()):
            from cosim.energy.learning.adaptive import train_controllers

            if train_controllers(loaded, monitor):
                return True
        return find_ranges(loaded, monitor)

    def follow_up(self, loaded: Loaded, simulate: Simulate) -> FollowUp | None:
        if "economics" not in loaded.scenario:
            return None
        from cosim.energy.economics.appraisal import Appraisal

        return Appraisal(loaded, simulate)

    def headlines(self, summary: Summary) -> list[Headline]:
        return home_rows(summary) if "bill" in summary else []

    def report(self, loaded: Loaded) -> "ReportSection | None":
        from cosim.energy.reports.section import SitesSection

        return SitesSection(loaded) if accounts_of(loaded) else None

    def drawing(self) -> "DrawingExtension":
        from cosim.energy.drawing import SitesDrawing

        return SitesDrawing()

    def export_advice(self, loaded: Loaded) -> "ExportAdvice":
        from cosim.energy.export_advice import SitesAdvice

        return SitesAdvice(loaded)

    def sweep_extension(self) -> "SweepExtension":
        from cosim.energy.sweeps.extension import HomeSweeps

        return HomeSweeps()

    def part_keys(self, place: Sequence[str], kind: str) -> PartKeys | None:
        from cosim.energy.part_keys import part_keys_of

        return part_keys_of(place, kind)

    def weekly_times(self, keys: Keys) -> list[WeeklyTimes]:
        from cosim.energy.weekly_times import weekly_times_of

        return weekly_times_of(keys)
