"""Forecasts of load, PV and prices over a horizon of slots."""
