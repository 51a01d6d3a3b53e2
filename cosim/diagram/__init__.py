"""Blocks and wires, checked, and the order in which they step."""
