"""Model predictive control: the problem in `problem`, and three ways to solve it."""
