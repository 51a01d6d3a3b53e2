"""Reads time series from users' files."""
