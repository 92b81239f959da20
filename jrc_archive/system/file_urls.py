"""What the host and the path of a file:// URL mean on this system."""

import re
import sys


def native_path(host: str, path: str) -> str | None:
    """None if the system has no path for the files of that host."""
    local = host.lower() in ("", "localhost")
    if sys.platform == "win32":
        whole = path if local else f"/{host}{path}"
        if drive := re.match(r"/([A-Za-z])[:|](?:[/\\]|$)", whole):
            return f"{drive[1]}:/{whole[drive.end() :]}".replace("/", "\\")
        return (path if local else f"//{host}{path}").replace("/", "\\")
    else:
        return path if local else None
