"""Model predictive control: what is to be solved, in `problem`, and the ways to solve it."""
