"""The errors that a user can put right."""


class NecsError(Exception):
    """A failure whose message names the cause and the remedy; commands print it alone."""


class DivergedError(NecsError):
    """A simulation or a loss has left the finite numbers."""


class UnsupportedError(NecsError):
    """The data cannot support a statistic; the message says why."""
