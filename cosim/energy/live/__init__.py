"""Runs a scenario's controller against a real home."""
