"""What is done with a diagram besides running it: gradients, fits, steady states and linear models."""
