"""Errors whose message is written for the user: it names the place and the remedy."""


class TitodError(Exception):
    """The run failed."""

    exit_code = 1


class InputError(TitodError):
    """Bad usage or a bad file."""

    exit_code = 2


class DesignError(InputError):
    """This method cannot make a controller for this model."""


class FitError(TitodError):
    """The data do not support a model."""


class WireError(TitodError):
    """A transaction with the rig failed or missed its deadline."""
