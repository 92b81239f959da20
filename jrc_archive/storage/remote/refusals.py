"""The failures of a request that waiting does not mend, and what to say of them."""

import errno
import ssl
from typing import Any

Refusal = tuple[str, str]  # a reason, with {} for the error's own words, and advice

DENIED = "access is denied ({})", "Check the credentials and their permissions"
REFUSED = "the request was refused ({})", "Check the URL, the permissions and the space"
_FINAL = (errno.EINVAL, errno.ENOSPC, errno.EDQUOT, errno.EROFS, errno.ENOTDIR, errno.EISDIR, errno.EEXIST)
# Of HTTP. 404 may be a glitch, which a listing tells, and 408, 409, 425 and 429 ask for another attempt.
BY_STATUS: dict[object, Refusal] = dict.fromkeys(
    (301, 400, 402, 405, 410, 411, 413, 414, 451, 501, 507), REFUSED
)
BY_STATUS |= dict.fromkeys((401, 403, 407), DENIED)


class RefusedError(Exception):
    """A failure that waiting does not mend."""

    def __init__(self, reason: str, advice: str) -> None:
        self.reason, self.advice = reason, advice


def s3_answer(error: BaseException, part: str) -> dict[str, Any]:
    """Of the answer behind an error of s3fs, which itself keeps only a rough class."""
    response = getattr(error.__cause__, "response", None)
    return response.get(part, {}) if isinstance(response, dict) else {}


def s3_code(error: BaseException) -> str | None:
    return s3_answer(error, "Error").get("Code")


def usual_refusal(error: Exception) -> Refusal | None:
    """By what the errors of all libraries have in common."""
    if isinstance(error, PermissionError):
        return DENIED
    if any(isinstance(each, ssl.SSLCertVerificationError) for each in (error, error.__context__)):
        return "its certificate is not to be trusted ({})", "Check the name, and which authorities you trust"
    if isinstance(error, NotImplementedError):
        return "its protocol does not support this operation", "Copy the medium to a disk"
    if isinstance(error, OSError) and error.errno in _FINAL:
        return REFUSED
    statuses = (getattr(error, name, None) for name in ("status", "status_code", "code"))  # by library
    return next((BY_STATUS.get(status) for status in statuses if isinstance(status, int)), None)
