"""The whole product in a few seconds: archive, damage, restore and compare, in a temporary folder."""

import filecmp
import shutil
import tempfile
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from jrc_archive.commands.create import create
from jrc_archive.commands.damage import Harm, damage
from jrc_archive.commands.restore import restore
from jrc_archive.read.decode.prepare import compiling_searches
from jrc_archive.results import FrameCounts


@dataclass(kw_only=True)
class DemoStep:
    title: str
    should_restore: bool
    identical: bool
    wrong_files: int
    frames: FrameCounts
    seconds: float

    @property
    def as_expected(self) -> bool:
        return self.identical == self.should_restore and not self.wrong_files


_Step = tuple[str, str, Harm, bool]  # its title, the media, their damage, and whether they should restore
_STEPS: tuple[_Step, ...] = (
    ("One intact medium", "C", Harm(), True),
    ("One medium, 3% of its bits flipped", "A", Harm(flips=3), True),
    ("One medium, 25% of its sectors lost", "B", Harm(sectors=25), True),
    ("One medium, 18% of its bits flipped", "A", Harm(flips=18), False),
    ("Four media, 18% of the bits of each flipped", "ABCD", Harm(flips=18), True),
)
_WITHOUT_SEARCH = _STEPS[0], _STEPS[2], _STEPS[3]


def demo() -> Iterator[DemoStep]:
    """Archives this package's own source and 2 MiB of noise onto four media, and restores them five ways."""
    with tempfile.TemporaryDirectory(prefix="jrc-demo-") as name:
        root = Path(name)
        source = root / "files"
        skipped = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(__file__).parent.parent, source, ignore=skipped, copy_function=shutil.copyfile)
        source.chmod(0o700)
        (source / "noise.bin").write_bytes(np.random.default_rng(0).bytes(2 << 20))
        with compiling_searches():
            create(source, [root / medium for medium in "ABCD"])
            early = {step: _run(source, step) for step in _WITHOUT_SEARCH}
        yield from (early.get(step) or _run(source, step) for step in _STEPS)


def _run(source: Path, step: _Step) -> DemoStep:
    (title, media, harm, should_restore), root = step, source.parent
    names = [str(path.relative_to(source)) for path in source.rglob("*") if path.is_file()]
    place = Path(tempfile.mkdtemp(dir=root))
    copies = [damage(root / medium, place / medium, harm, seed=ord(medium)).path for medium in media]
    start = time.perf_counter()
    report = restore(copies, place / "out")
    seconds = time.perf_counter() - start
    same, different, _ = filecmp.cmpfiles(source, place / "out" / source.name, names, shallow=False)
    return DemoStep(
        title=title,
        should_restore=should_restore,
        identical=len(same) == len(names),
        wrong_files=len(different),
        frames=report.frames,
        seconds=round(seconds, 2),
    )
