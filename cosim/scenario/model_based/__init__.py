"""Reads the tables of blocks that model a plant: `nmpc` and `ekf`."""
