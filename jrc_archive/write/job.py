"""What the targets of a create hold of the same job, and so where it goes on."""

import hashlib
import hmac
from collections.abc import Iterator, Sequence

from jrc_archive.change.target import leftovers, preview
from jrc_archive.errors import JrcError, PassphraseError
from jrc_archive.format import names
from jrc_archive.format.discs import disc_of
from jrc_archive.format.header import Header, unpack
from jrc_archive.format.layout import Layout
from jrc_archive.format.marker import Job
from jrc_archive.payload.pack.checkpoint import Checkpoint, unpack_checkpoint
from jrc_archive.payload.records.keys import new_key, unlock
from jrc_archive.read.inventory import Medium
from jrc_archive.storage.store import Store

_START_OVER = "begin again with --start-over"


class Standing:
    """Making one refuses targets that hold anything else, and changes nothing.

    `asked` is all that the user has asked for. With a `header`, the job is begun: it goes on after `volume`, unless
    some medium is `finished`.
    """

    def __init__(
        self,
        stores: Sequence[Store],
        command: str,
        asked: object,
        passphrase: str | None,
        *,
        start_over: bool,
    ) -> None:
        self.media, self.start_over = [preview(store) for store in stores], start_over
        self.header: Header | None = None
        self.key: bytes | None = None
        self.key_record: bytes | None = None
        self.volume = 0
        self.finished: list[Medium] = []
        earlier = next((m.job for m in self.media if m.job.header and not start_over), Job())
        header = unpack(bytes.fromhex(earlier.header))
        wrong = self._find_key(passphrase, header)
        # With a key, so that a guess at the sources cannot be tested.
        secret = self.key if command == "create" and self.key else b""
        settings = hmac.new(secret, ascii((asked, passphrase is None)).encode(), hashlib.sha256).hexdigest()
        self.job = Job(command, settings=settings)
        if header and earlier.command != "stream" and earlier.settings == settings:
            self._look(earlier, header)
        for number, medium in enumerate(self.media, 1):
            if medium.marked or medium not in self.finished:
                try:
                    leftovers(medium, self.job._replace(medium=number), start_over=start_over)
                except JrcError as error:
                    raise (wrong or error) from None

    def _find_key(self, passphrase: str | None, header: Header | None) -> JrcError | None:
        """That of the earlier job, if the passphrase is the same. Returns the error to raise if that matters."""
        wrong = None
        if passphrase is not None and header and header.key_record:
            try:
                self.key, self.key_record = unlock(passphrase, header.key_record), header.key_record
            except PassphraseError:
                wrong = PassphraseError(
                    f"The unfinished archive has another passphrase. Give that, or {_START_OVER}."
                )
        if passphrase is not None and not self.key:
            self.key, self.key_record = new_key(passphrase)
        return wrong

    def _look(self, earlier: Job, header: Header) -> None:
        ours = [medium for medium in self.media if medium.job.archive == earlier.archive]
        closed = (m for m in self.media if (seen := m.contents.seen.get(header.archive_id)) and seen.sizes)
        self.finished = [medium for medium in closed if medium.finished]
        self.volume = max((names.checkpoint_of(file.name) for m in ours for file in m.files), default=0)
        if self.finished or self.volume:
            self.header = self.finished[0].contents.seen[header.archive_id] if self.finished else header
            sealed = {group: digest for medium in ours for group, digest in medium.job.sealed}
            unread = max(medium.job.unread for medium in ours)
            self.job = earlier._replace(command="create", sealed=tuple(sealed.items()), unread=unread)

    def checkpoint_file(self, volume: int) -> tuple[bytes, Checkpoint]:
        """From the first medium on which it is intact."""
        assert self.header
        for medium in self.media:
            if file := medium.listing.get(names.checkpoint(volume)):
                data = medium.store.read_bytes(file.name, 0, file.size or 0)
                if checkpoint := unpack_checkpoint(data, self.header.archive_id, self.key):
                    return data, checkpoint
        raise JrcError(
            f"The job cannot go on, since {names.checkpoint(volume)} is lost or damaged. You can only {_START_OVER}."
        )

    def checkpoints(self) -> Iterator[Checkpoint]:
        return (self.checkpoint_file(volume)[1] for volume in range(1, self.volume + 1))

    def going_on(self, *, disc_by_disc: bool) -> list[int]:
        """The numbers of the media that had not failed. Each must be here, to lose what followed the checkpoint."""
        if not self.header:
            return list(range(1, len(self.media) + 1))
        numbers, header, layout = self.checkpoint_file(self.volume)[1].media, self.header, Layout(self.header)
        due, disc = set(range(1, self.volume + 1)), disc_of(header, self.volume + 1)
        due = {volume for volume in due if not disc_by_disc or disc_of(header, volume) == disc}
        sealed = max((group for group, _ in self.job.sealed), default=0)
        for medium in (self.media[number - 1] for number in numbers):
            place, held = medium.store.location, {v.number for v in medium.volumes(layout) if not v.misfits}
            if medium.job.archive != self.job.archive:
                raise JrcError(
                    f"{place} lacks its part of the unfinished archive. Mount its disk, or {_START_OVER}."
                )
            if due - held:
                raise JrcError(
                    f"Volume {min(due - held)} is no longer whole in {place}. Put it back, or add --disc-by-disc if "
                    f"it was burnt, or {_START_OVER}."
                )
            if max(held, default=0) > self.volume + 1 or sealed > layout.groups(self.volume + 1)[-1].number:
                raise JrcError(
                    f"The job cannot go on, since {place} has lost its last checkpoint. You can only {_START_OVER}."
                )
        return numbers
