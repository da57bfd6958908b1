"""The exception tree. Every message names a cause and a remedy, and is fit to show to a user."""


class GridseamError(Exception):
    """Base of every error that gridseam raises on purpose."""


class InputError(GridseamError):
    """A file, setting or argument is wrong. Several faults stand one to a line."""


class UnboundedError(InputError):
    """A model lets a variable, or its cost, run without limit."""


class InfeasibleError(GridseamError):
    """A model's limits conflict, or it cannot deliver a setpoint.

    The message names internal limits: show it to the model's owner, never send it to a peer.
    """


class SolverError(GridseamError):
    """The LP solver gave no trustworthy answer, even after retries."""
