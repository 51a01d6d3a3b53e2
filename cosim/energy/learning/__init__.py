"""Trains controllers, and offers a home as a Gymnasium environment."""
