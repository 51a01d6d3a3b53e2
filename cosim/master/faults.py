"""Why a run stops early."""


class Fault(Exception):
    """The run cannot go on. The shared memory says where it was."""


class NotFinite(Fault):
    """A model gave NaN or infinity. Unlike after an error, it can still be called."""


class Fatal(Fault):
    """A model may not be called again, so nothing can be tried instead."""


class Ended(Exception):
    """A model ended the run before the end of its step."""
