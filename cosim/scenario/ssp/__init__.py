"""Imports SSP 1 and 2 systems, as the tables that a scenario file would have."""

from cosim.scenario.ssp.system import read_ssp

__all__ = ["read_ssp"]
