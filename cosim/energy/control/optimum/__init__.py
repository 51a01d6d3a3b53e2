"""The `optimum` controller, and the families of constraints that only it needs."""
