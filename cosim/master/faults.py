"""Why a run stops early."""

from cosim.fmi.instance import ERROR, FATAL, NOT_FINITE


class Fault(Exception):
    """The run cannot go on. The shared memory says where it was."""

    status = ERROR  # as the core is told of it


class NotFinite(Fault):
    """A model gave NaN or infinity. Unlike after an error, it can still be called."""

    status = NOT_FINITE


class Fatal(Fault):
    """A model may not be called again, so nothing can be tried instead."""

    status = FATAL


class Ended(Exception):
    """A model ended the run before the end of its step."""
