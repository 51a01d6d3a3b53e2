"""Talks to Home Assistant: the states of its entities, their history, and what they publish ahead."""
