"""Which timers this system has, and which Python they should run."""

import os
import sys
from typing import Literal

Timer = Literal["systemd", "cron", "launchd", "schtasks"]


def available() -> tuple[Timer, ...]:
    """The system's own comes first."""
    if sys.platform == "win32":
        return ("schtasks",)
    return "launchd" if sys.platform == "darwin" else "systemd", "cron"


def background_python() -> str:
    """On Windows, python.exe would open a window for the whole run, and closing that would end the run."""
    windowless = os.path.join(os.path.dirname(sys.executable), "pythonw.exe")
    return windowless if sys.platform == "win32" and os.path.isfile(windowless) else sys.executable
