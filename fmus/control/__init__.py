"""Blocks that carry the equations of a plant: a predictive controller and a state estimator."""
