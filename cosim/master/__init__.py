"""Compiles a diagram to a flat plan, and runs it."""
