"""Turns scenario files into checked diagrams."""
