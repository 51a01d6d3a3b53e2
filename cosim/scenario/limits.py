"""How large a scenario may be."""

DEEPEST_FILES = 16  # that extend or contain one another
MOST_BLOCKS = 10_000
