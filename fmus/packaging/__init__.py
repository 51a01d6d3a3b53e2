"""Turns a block into an FMU."""
