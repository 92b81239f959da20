"""Where jrc keeps what it remembers between runs."""

from pathlib import Path

import platformdirs


def state_folder() -> Path:
    return platformdirs.user_state_path("jrc-archive", appauthor=False)
