"""Keeps these tests on the loopback interface and away from the user's own settings."""

import os
import sys

import pytest


@pytest.fixture(autouse=True)
def sealed_off(monkeypatch, tmp_path):
    for name in list(os.environ):
        if name.startswith(("AWS_", "FSSPEC_", "DASK_")) or name.lower().endswith("_proxy"):
            monkeypatch.delenv(name)
    for name in ("AWS_CONFIG_FILE", "AWS_SHARED_CREDENTIALS_FILE", "BOTO_CONFIG", "FSSPEC_CONFIG_DIR"):
        monkeypatch.setenv(name, str(tmp_path / "absent"))
    monkeypatch.setenv("AWS_EC2_METADATA_DISABLED", "true")
    monkeypatch.setenv("AWS_ACCESS_KEY_ID", "dummy")
    monkeypatch.setenv("AWS_SECRET_ACCESS_KEY", "dummy")
    monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
    if config := sys.modules.get("fsspec.config"):
        monkeypatch.setattr(config, "conf", {})
    monkeypatch.setattr("jrc_archive.media.remote_link.PAUSES", (0.01, 0.01, 0.01))
