"""Reads what is known of a cell, and calibrates it."""
