"""An open folder that is written into by single names, none of which leads out of it. Errors are OSError."""

import sys

if sys.platform == "win32":
    from jrc_archive.system.folder.windows import Folder
else:
    from jrc_archive.system.folder.posix import Folder

__all__ = ["Folder"]
