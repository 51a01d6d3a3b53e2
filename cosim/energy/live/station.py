"""The descriptions of the keys of [live], for the schema."""

from cosim.energy.live.connection import LIVE_KEYS

__all__ = ["LIVE_KEYS"]
