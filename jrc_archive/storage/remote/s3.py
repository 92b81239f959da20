"""S3, through s3fs."""

from typing import Any

import s3fs

from jrc_archive.storage.remote.backend import Entries, FsspecBackend, s3_code
from jrc_archive.storage.remote.url import Url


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

    def make_folder(self, path: str) -> None:
        """A folder comes with its first file. s3fs would try to make the bucket."""

    def call(self, method: str, path: str, **arguments: object) -> Any:
        """A request about one object. Its bucket may be the ARN of an access point, which holds a slash."""
        bucket, key, _ = self.fs.split_path(path)
        return self.fs.call_s3(method, Bucket=bucket, Key=key, **arguments)
