"""S3, through s3fs."""

from typing import Any

import s3fs
from botocore import exceptions

from jrc_archive.storage.remote.backend import Entries, FsspecBackend
from jrc_archive.storage.remote.refusals import BY_STATUS, REFUSED, Refusal, s3_answer, s3_code
from jrc_archive.storage.remote.url import Url

# None is for a request that came to harm on the way, whatever its status says.
_BY_CODE: dict[str | None, Refusal | None] = {
    "NoSuchBucket": ("its bucket does not exist", "Check the name or create the bucket"),
    "InvalidObjectState": ("its files are in cold storage", "Have the provider restore them"),
}
_BY_CODE |= dict.fromkeys(("BadDigest", "IncompleteBody", "XAmzContentSHA256Mismatch", "RequestTimeout"))
_NO_LOGIN = (
    *(exceptions.NoCredentialsError, exceptions.PartialCredentialsError, exceptions.CredentialRetrievalError),
    *(exceptions.ProfileNotFound, exceptions.ConfigParseError, exceptions.InvalidConfigError),
    *(exceptions.SSOError, exceptions.TokenRetrievalError, exceptions.NoAuthTokenError),
)


class S3Backend(FsspecBackend):
    def __init__(self, url: Url, options: dict[str, Any]) -> None:
        # Left alone, the retries of botocore and s3fs would multiply with ours.
        config = {"retries": {"total_max_attempts": 1}, **options.get("config_kwargs", {})}
        ours = {"config_kwargs": config, "skip_instance_cache": True, "use_listings_cache": False}
        self.fs = s3fs.S3FileSystem(**options | ours)
        self.fs.retries = 1

    def list(self, path: str) -> Entries:
        try:
            return super().list(path)
        except FileNotFoundError as error:
            if s3_code(error) == "NoSuchBucket":
                raise OSError(str(error)) from error.__cause__  # which is not an absent folder
            raise

    @classmethod
    def refusal(cls, error: Exception) -> Refusal | None:
        if isinstance(error, _NO_LOGIN):
            return "there are no valid credentials ({})", "Set the credentials"
        if isinstance(error, exceptions.ParamValidationError):
            return REFUSED
        by_status = BY_STATUS.get(s3_answer(error, "ResponseMetadata").get("HTTPStatusCode"))
        return _BY_CODE.get(s3_code(error), super().refusal(error) or by_status)

    def make_folder(self, path: str) -> None:
        """A folder comes with its first file. s3fs would try to make the bucket."""

    def call(self, method: str, path: str, **arguments: object) -> Any:
        """A request about one object. Its bucket may be the ARN of an access point, which holds a slash."""
        bucket, key, _ = self.fs.split_path(path)
        return self.fs.call_s3(method, Bucket=bucket, Key=key, **arguments)
