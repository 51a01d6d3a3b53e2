"""Reads, loads and calls FMUs of any origin."""
