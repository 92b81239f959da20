"""Tells whether a file that an earlier run restored is still in the target, and still the same."""

import contextlib
import os
import stat
import zlib

from jrc_archive.payload.parse.member_reader import Content, blocks
from jrc_archive.payload.records.member import Member
from jrc_archive.payload.unpack.discs.ledger import Entry
from jrc_archive.payload.unpack.existing import as_member
from jrc_archive.payload.unpack.folder_sink import FolderSink
from jrc_archive.payload.unpack.outcome import RefusedError


def with_receipt(entry: Entry, sink: FolderSink, holder: bytes, member: Member, content: Content) -> Entry:
    """For a file that has just been restored as `holder`. Without a receipt, the next run reads it again."""
    with contextlib.suppress(OSError, RefusedError):
        folder, leaf, status = sink.paths.locate(holder, ours=True)
        if status:
            if isinstance(content, memoryview) and member.extents is None:
                checksum = _checksum(member, content)
            else:
                with as_member(folder, leaf, member) as copy:
                    checksum = _checksum(*copy)
            return entry._replace(
                size=member.size, linked=member.linked, holder=holder, stamp=_stamp(status), checksum=checksum
            )
    return entry


def claim(entry: Entry, sink: FolderSink) -> str | None:
    """If the receipt holds, claim the file for this run and return its stamp.

    A new stamp alone proves nothing: a further hard link changes it, and so may mounting the target anew.
    """
    try:
        folder, leaf, status = sink.paths.locate(entry.holder, ours=True)
        if status is None or not stat.S_ISREG(status.st_mode):
            return None
        if (stamp := _stamp(status)) != entry.stamp:
            with as_member(folder, leaf, entry.member()) as copy:
                if _checksum(*copy) != entry.checksum:
                    return None
    except (OSError, RefusedError):
        return None
    sink.paths.claim(entry.holder, leaf, False)
    return stamp


def _stamp(status: os.stat_result) -> str:
    return f"{status.st_ino:x} {status.st_size:x} {status.st_mtime_ns:x} {status.st_ctime_ns:x}"


def _checksum(member: Member, content: Content) -> int:
    checksum = zlib.crc32(repr((member.size, member.extents)).encode())
    for data in blocks(content):
        checksum = zlib.crc32(data, checksum)
    return checksum
