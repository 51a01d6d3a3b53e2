"""What can be said without running: of a scenario, of the block types, and of the keys."""
