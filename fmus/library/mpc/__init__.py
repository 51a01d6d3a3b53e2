"""Model predictive control: the problem in `economy`, and three ways to solve it."""
