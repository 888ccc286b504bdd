"""The errors that a user can mend."""


class EcgStreamError(Exception):
    """A failure whose message, one line, names the cause and the mend."""


class InputError(EcgStreamError, ValueError):
    """A file, message, setting or array that cannot be used as it is."""
