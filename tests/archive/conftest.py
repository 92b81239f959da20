import pytest

import jrc_archive
from tests.support import make_files


@pytest.fixture
def archive(here):
    """The folder `src` with 300 kB, archived on the media A to D."""
    return jrc_archive.create(make_files("src"), list("ABCD"))


@pytest.fixture
def small_groups(monkeypatch):
    """Groups of 200 data frames, so that a small archive has several."""
    for module in ("format.layout", "archive.framing"):
        monkeypatch.setattr(f"jrc_archive.{module}.GROUP_FRAMES", 200)
