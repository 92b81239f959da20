"""The manifest of a group: the initial and final state of each of its frames."""

from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, PlainSerializer

from jrc_archive.format.layout import Group
from jrc_archive.kernels import Flags, Words

# In JSON a state is 16 hex digits, because many parsers round numbers over 2^53.
State = Annotated[
    int,
    BeforeValidator(lambda value: int(value, 16) if isinstance(value, str) else value),
    Field(ge=0, lt=1 << 64),
    PlainSerializer(lambda state: f"{state:016x}", when_used="json"),
]


class FrameRecord(BaseModel):
    """One frame. Its final state is None if that part of the manifest is lost."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    number: int
    kind: Literal["data", "parity"]
    initial_state: State
    final_state: State | None


class Manifest(BaseModel):
    """The frames of one parity group. Its data frames follow `first_frame` others in the archive."""

    model_config = ConfigDict(frozen=True, defer_build=True)

    group: int
    volume: int
    first_frame: int
    frames: list[FrameRecord]


def build_manifest(group: Group, initial: Words, final: Words, known: Flags) -> Manifest:
    """The model of a manifest from the arrays in which it is stored and used."""
    states = zip(*(array[: group.listed].tolist() for array in (initial, final, known)), strict=True)
    frames = [
        FrameRecord(
            number=number,
            kind="data" if number < group.data else "parity",
            initial_state=first,
            final_state=last if has_last else None,
        )
        for number, (first, last, has_last) in enumerate(states)
    ]
    return Manifest(group=group.number, volume=group.volume, first_frame=group.first_frame, frames=frames)
