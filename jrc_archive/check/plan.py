"""What a repair in place is to do with each packet file. Making the plan writes nothing."""

from collections import defaultdict
from dataclasses import dataclass, field

from jrc_archive.check.archive import ArchiveCheck, misfits
from jrc_archive.format.layout import Group
from jrc_archive.read.inventory import Volume
from jrc_archive.read.open import Archive
from jrc_archive.read.proof import Proof
from jrc_archive.storage.store import Store

PacketFile = tuple[Volume, int]


@dataclass
class Plan:
    """For one volume, on all media."""

    volumes: list[Volume]  # those that may be changed
    groups: list[Group]  # to decode
    lost: bool
    patch: set[PacketFile] = field(default_factory=set)
    anew: list[PacketFile] = field(default_factory=list)  # in the order in which they should lie


def plan_repair(
    archive: Archive, checked: ArchiveCheck, proofs: dict[Store, Proof]
) -> tuple[dict[int, Plan], dict[Store, list[str]]]:
    """The plan of each volume, and why some files must be left alone.

    A file is patched if the door allows that. Otherwise it is written anew, unless a part of its volume is lost.
    """
    derive, bad = checked.derivable, dict[Volume, list[int]]()
    hit = {(v.store, v.number, p) for v, packets in checked.damaged_packets.items() for p in packets}
    for volume in (v for volumes in archive.volumes.values() for v in volumes if v.store in proofs):
        wrong = misfits(archive, volume)
        bad[volume] = [p for p in volume.packets if p in wrong or (volume.store, volume.number, p) in hit]
        for packet in bad[volume]:
            proofs[volume.store].look(volume.place(packet).name)
    plans, refusals = dict[int, Plan](), defaultdict[Store, list[str]](list)
    for volume, packets in bad.items():
        number, proof = volume.number, proofs[volume.store]
        lost = not derive and (number in checked.lossy_volumes or number in archive.out_of_reach)
        plan = plans.setdefault(number, Plan([], checked.damaged_groups[number], lost))
        reasons = {p: reason for p in packets if (reason := proof.why_untouchable(volume.place(p).name))}
        refusals[volume.store] += reasons.values()
        if reasons and not any(proof.look(file.name).places for file in volume.sources.values()):
            continue  # all of it may be another archive's
        plan.volumes.append(volume)
        for packet in (packet for packet in packets if packet not in reasons):
            file = volume.place(packet)
            in_place = volume.packet_file(packet) == file and packet not in volume.shifts
            if in_place and not volume.store.remote and not proof.why_not_patch(file.name):
                plan.patch.add((volume, packet))
            elif not lost and (file.size is None or not reasons):  # else the volume will not be whole
                plan.anew.append((volume, packet))
        if plan.anew or misfits(archive, volume):
            plan.groups = archive.layout.groups(number) if derive else archive.groups_of(number)
    return plans, refusals
