"""Finds the linear model of a diagram, and the margins and the PID that follow from it."""
