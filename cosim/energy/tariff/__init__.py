"""Tariffs: how they are written or downloaded, and the block that plays them."""
