"""Makes the folders of an archive, and gives them their attributes once nothing more goes into them."""

import marshal
from collections.abc import Callable

from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.attributes import Attributes
from jrc_archive.payload.unpack.outcome import ConflictError, UnfitNameError
from jrc_archive.payload.unpack.safe_paths import SafePaths
from jrc_archive.system.files import closing
from jrc_archive.system.folder import Folder
from jrc_archive.system.names import name_text
from jrc_archive.system.sources import is_folder


class Folders:
    def __init__(self, paths: SafePaths, attributes: Attributes, *, overwrite: bool) -> None:
        self._paths, self._attributes, self._overwrite = paths, attributes, overwrite
        self._waiting: dict[bytes, bytes] = {}  # by name, their attributes, packed to save memory

    def add(self, member: Member, *, implied: bool) -> None:
        """An `implied` folder that was there before stays as it is, unless an earlier run left it read-only."""
        self._paths.changing_names(lambda: self._add(member, implied))

    def finish(self, reach: Callable[[bytes], tuple[Folder, bytes]]) -> None:
        """Deepest first, since a finished folder may lock us out."""
        for name in sorted(self._waiting, reverse=True):
            made, mode, uid, gid, mtime_ns, xattrs = marshal.loads(self._waiting.pop(name))
            member = Member(name, "folder", 0, mode, uid, gid, mtime_ns, xattrs=xattrs)
            try:
                above, leaf = reach(name)
                with closing(above.open_folder(leaf)) as folder:
                    if made or self._overwrite:
                        self._attributes.apply(folder, member, made)
                    else:
                        self._attributes.apply_without_opening_up(folder, member)
            except OSError as error:
                self._attributes.miss("the attributes", member, error)

    def _add(self, member: Member, implied: bool) -> None:
        name, paths = member.name, self._paths
        folder, leaf, status = paths.locate(name, folder=True)
        if status is not None and not is_folder(status):
            if not self._overwrite or implied:
                raise ConflictError
            paths.check_replaceable(name, leaf)
            folder.remove(leaf)
            status = None
        if status is None:
            paths.make_folder(name, leaf, unfinished=True)
            made = True
        else:
            if twin := paths.adopt_folder(name, leaf)[1]:
                why = f"the target does not tell that name from the name of {name_text(twin)}"
                raise UnfitNameError(name, f"{why}, which gets what lies in it")
            made = Folder.is_unfinished(status) or name in paths.made
            if name in self._waiting or (implied and not made and status.st_mode & 0o700 == 0o700):
                return
            folder.make_writable(leaf, status)
        if made and implied:
            paths.made.add(name)
        facts = made, member.mode, member.uid, member.gid, member.mtime_ns, member.xattrs
        self._waiting[name] = marshal.dumps(facts)
