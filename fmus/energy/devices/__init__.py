"""Consumers that can wait. `device` is what they share, and `planning` what planners make of it."""
