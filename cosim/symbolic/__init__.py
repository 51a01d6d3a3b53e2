"""A whole diagram as CasADi expressions, from the same blocks and the same plan as its run."""
