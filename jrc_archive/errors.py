"""Every error the package raises on purpose. Each class owns its exit code."""


class JrcError(Exception):
    """The job could not run. The message names the path, the cause and what to do next."""

    exit_code = 1


class UsageError(JrcError):
    """The arguments make no sense, whatever is on the disks."""

    exit_code = 2


class NoArchiveError(JrcError):
    """No finished archive that this version can read was found."""


class PassphraseError(JrcError):
    """The archive is encrypted and the passphrase is missing or wrong."""


class UnreachableError(JrcError):
    """A remote medium or a cluster did not answer. That says nothing about the state of the data."""


class DataLostError(JrcError):
    """Part of what was asked for is beyond recovery from these media."""

    exit_code = 4


def cause(error: OSError) -> str:
    """The system's reason for an error, worded to stand inside a sentence."""
    text = error.strerror or str(error) or type(error).__name__
    return text[0].lower() + text[1:]
