"""The linear programme of a site over a whole run, with a function for each family of constraints."""
