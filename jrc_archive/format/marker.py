"""The marker of a place that is being written: a sentence for people, then a line of JSON that names the job."""

import json
from typing import NamedTuple

from pydantic import TypeAdapter

# Earlier releases know the marker of salvage by this sentence.
_SALVAGING = b"jrc salvage has not finished writing this folder. Run it again.\n"
_WRITING = b"jrc-archive has not finished writing this medium. Run the same command again.\n"

LONGEST_JOB = 1 << 16  # bytes of both lines


class Job(NamedTuple):
    """All fields are empty if the marker is damaged, or of a release that named no job."""

    command: str = ""  # create, stream (a create from one), repair or salvage
    archive: str = ""  # its id
    medium: int = 0  # from 1
    settings: str = ""  # a hash of what the user asked for
    header: str = ""  # of a create, in hex
    sealed: tuple[tuple[int, str], ...] = ()  # encrypted groups that may be written, with their hashes
    unread: int = 0  # how many sources it has left out, once it is about to end
    closed: bool = False  # whether the archive's end is known

    def pack(self) -> bytes:
        sentence = _SALVAGING if self.command == "salvage" else _WRITING
        return sentence + json.dumps(self._asdict()).encode() + b"\n"


def job_of(marker: bytes) -> Job:
    try:
        job = TypeAdapter(Job).validate_json(marker.split(b"\n")[1], strict=True)
        bytes.fromhex(job.header)
    except (IndexError, ValueError):
        return Job("salvage" if marker.startswith(_SALVAGING) else "")
    return job
