"""Runs several controllers on one home, and sets their results side by side."""
