"""What an application adds to sweeps."""


class SweepExtension:
    """The defaults add nothing."""
