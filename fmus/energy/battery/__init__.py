"""Batteries. Power is positive when charging, and every model has the ports of `pack.Pack`."""
