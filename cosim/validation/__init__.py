"""Runs checks of accuracy, whether an application's or a user's own, and reports their verdicts."""
