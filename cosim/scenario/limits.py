"""How large a scenario may be."""

DEEPEST_FILES = 16  # that extend or contain one another
MOST_BLOCKS = 50_000
MOST_STEPS_AHEAD = 40_000_000  # that a forecast or a planner reads before the run: a year of seconds
