"""Learned controllers: what they observe, their networks, and what their actions mean."""
