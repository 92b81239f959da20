"""The life of a shelf: every command that writes, stopped or failing at any point, among all mishaps.

After each command, what restores from all places is no less than before, no file of the user's has changed, and an
exit code of 0 was true. Only what the user has told a command to discard may go: see `_discards`.
"""

import contextlib
import errno
import io
import itertools
import os
import re
import shutil
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import event
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

import jrc_archive
from jrc_archive.cli.app import run
from tests.life import faults, mishaps
from tests.support import contents, make_files

PLACES = ["shelf/A", "shelf/B", "shelf/C", "shelf/X", "shelf/desk"]
STOPPED = [
    ["create", "ours", "--to=shelf/C", "--to=shelf/D"],
    ["create", "theirs", "--to=shelf/C", "--encrypt"],
    ["repair", "shelf/A", "--to=shelf/C"],
    ["repair", "shelf/X", "--to=shelf/C"],
    ["repair", "shelf/X"],
    ["salvage", "shelf/X", "--to=shelf/C"],
]
OURS = re.compile(
    r"(\d{4}([pm]\d{3}|stop)\.jrc(\.read\d)?|jrc_note\.txt|recover\.py|unfinish\.jrc)((\.\d+)?\.jrc-draft)?"
)
SCRIPT = b'print("my own script")\n'
LAYOUTS = [
    "--packets=8",
    "--packets=9",
    "--packets=8 --volume-size=640kB",
    "--packets=10 --volume-size=800kB",
]

seeds = st.integers(0, 2**32)
sources = st.sampled_from(["ours", "theirs", "-"])
places = st.sampled_from(["shelf/X", *PLACES])  # the only medium of its archive, so harm to it shows
media = st.sampled_from([PLACES[3:4], PLACES[:1], PLACES[:2], PLACES[1:3], PLACES[2:3], PLACES[:3]])
troubles = st.tuples(st.sampled_from(faults.KINDS), seeds)


def jrc(*arguments, stdin=b""):
    with (
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        pytest.MonkeyPatch.context() as patch,
    ):
        patch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(stdin)))
        patch.setenv("JRC_DEBUG", "1")  # so that a bug is raised
        return run([*map(str, arguments), *["--jobs=1"] * (arguments[0] != "salvage")])


def targets_of(command):
    return [word.removeprefix("--to=") for word in command if word.startswith("--to=")]


def present(named):
    return [place for place in named if os.path.exists(place)] or ["shelf/A"]


class Life(RuleBasedStateMachine):
    def __init__(self):
        super().__init__()
        self._exit = contextlib.ExitStack()
        folder = self._exit.enter_context(tempfile.TemporaryDirectory())
        self._exit.enter_context(contextlib.chdir(folder))
        self._patch = self._exit.enter_context(pytest.MonkeyPatch.context())
        self._patch.setattr(
            "jrc_archive.payload.pack.packer.CHUNK_SIZE", 16 << 10
        )  # so that loss comes by degrees
        self._patch.setattr(os, "fsync", lambda _: None)
        self._patch.setattr("jrc_archive.payload.records.keys._DEFAULT_COST", (4, 1, 1))
        self._patch.setenv("JRC_PASSPHRASE", "word")
        self._ids = []
        self._known = None  # what restores, until the next mishap
        self._harmed = set()  # places at which a mishap has struck a create that was stopped
        self._again = None  # the last command that did not succeed
        self._begun = {}  # by place: the create that began what lies there, unless a command has vouched for that

    def teardown(self):
        self._exit.close()

    @initialize(seed=seeds, layout=st.sampled_from(LAYOUTS))
    def archive(self, seed, layout):
        def new_id(count=itertools.count()):  # noqa: B008
            self._ids.append(np.random.default_rng([seed, next(count)]).bytes(16))
            return self._ids[-1]

        self._patch.setattr("jrc_archive.commands.create.new_archive_id", new_id)
        self._layout = layout.split()
        size = 300_000 if "volume" in layout else 60_000
        make_files("ours", size, 5, seed), make_files("theirs", size, 5, seed + 1)
        self._right = {
            f"{top}/{name}": data for top in ("ours", "theirs") for name, data in contents(top).items()
        }
        self._right["stdin"] = np.random.default_rng(seed).bytes(size)
        assert jrc("create", "ours", "--to=shelf/A", "--to=shelf/B", *self._layout) == 0
        assert jrc("create", "theirs", "--to=shelf/X", *self._layout) == 0
        shutil.copytree("shelf/X", "foreign")
        Path("shelf/desk").mkdir()
        Path("shelf/desk/recover.py").write_bytes(SCRIPT)
        Path("shelf/A/notes.txt").write_text("mine")

    # What is there

    def _restored(self, folders, archive=None):
        """The files that come back, which must be right. A mixed folder may give those of another `archive`."""
        shutil.rmtree("measured", ignore_errors=True)
        given = archive
        with contextlib.suppress(jrc_archive.NoArchiveError):
            given = jrc_archive.restore(folders, "measured", passphrase="word", jobs=1).archive_id
        found = contents("measured")
        assert found.items() <= self._right.items()
        return set(found) if archive in (None, given) else set()

    def _restorable(self, without=()):
        """(archive, way, file), once all that passes has passed."""
        shutil.rmtree("copy", ignore_errors=True)
        shutil.copytree("shelf", "copy/shelf", symlinks=True)
        for path in without:
            Path("copy", path).unlink()
        mishaps.let_pass("copy/shelf", "disk")
        salvaged = []
        with contextlib.suppress(jrc_archive.NoArchiveError):
            salvaged = jrc_archive.salvage("copy/shelf", "copy/salvaged").media
        tops = [*Path("copy/shelf").iterdir(), *Path("copy/shelf").glob("*/*-medium*")]
        data = {top: b"".join(contents(top).values()) for top in tops}
        found = set()
        for archive in self._ids:
            held = [top for top in tops if archive in data[top]]
            rebuilt = [medium.path for medium in salvaged if medium.archive_id == archive.hex()]
            for way, folders in ("restore", held), ("salvage", rebuilt):
                names = self._restored(folders, archive.hex()) if folders else set()
                for folder in folders if not names and len(folders) > 1 else ():  # as jrc then advises
                    names |= self._restored(folder, archive.hex())
                found |= {(archive, way, name) for name in names}
        return found

    def _users_files(self):
        found = {path: os.readlink(path) for path in Path("shelf").rglob("*") if path.is_symlink()}
        for path in mishaps.files_in("shelf"):
            on_desk = path.parent.name == "desk" and path.read_bytes() == SCRIPT
            if on_desk or not OURS.fullmatch(path.name.lower()):
                found[path] = path.read_bytes()
        return found | {top: contents(top) for top in ("ours", "theirs")}

    def _discards(self, command):
        """What a command may drop: the files of unfinished targets, on the user's word.

        That is all of them for --start-over, the same create from a stream, or any new medium over a create that
        finished no volume. The same create from files drops what followed its last checkpoint, and writes it again.
        """
        targets = targets_of(command) if command[0] in ("create", "repair") else []
        stops = [int(path.name[:4]) for place in targets for path in Path(place).glob("[0-9]???stop.jrc")]
        for place in targets:
            if Path(place, "unfinish.jrc").exists() and jrc("verify", place) == 1:
                begun, no_volume = self._begun.get(place), not any(Path(place).rglob("*p???.jrc"))
                same = begun and begun[:2] == command[:2]
                everything = (
                    "--start-over" in command or (begun and no_volume) or (same and command[1] == "-")
                )
                for path in Path(place).rglob("*.jrc*"):
                    later = path.name[:4].isdigit() and int(path.name[:4]) > max(stops, default=0)
                    if everything or (same and later):
                        yield path

    # Commands

    def _run(self, command, trouble):
        (kind, seed), code = trouble, None
        rng, discards = np.random.default_rng(seed), list(self._discards(command))
        before = self._restorable(discards) if discards or self._known is None else self._known
        mine, shelf, hidden = self._users_files(), contents("shelf"), []
        held = {place: contents(place) for place in targets_of(command) if command[0] == "create"}
        if rng.integers(4) == 0 and (files := mishaps.files_in(rng.choice(PLACES[:3]))):
            hidden = rng.permutation(files)[: rng.choice([2, 100])]
        error = rng.choice([errno.EIO, errno.EACCES, errno.ENOTCONN])
        with (
            faults.unreadable(hidden, error, rng.choice([0, rng.integers(60)])),
            faults.failing(kind, int(2 ** rng.uniform(0, 9))),
        ):
            code = jrc(*command, stdin=self._right["stdin"])
        event(f"{command[0]} ends with {code}")
        assert mine.items() <= self._users_files().items()
        self._known = before if contents("shelf") == shelf and not discards else self._restorable()
        assert not before - self._known
        self._begun |= {place: command for place in held if contents(place) != held[place]}
        if code == 0:
            self._prove(command)
        elif code != 3:
            self._again = command

    def _files_of(self, source):
        return {name: data for name, data in self._right.items() if name.split("/")[0] == source}

    def _prove(self, command):
        """That an exit code of 0 was true."""
        targets, named = targets_of(command), [word for word in command if word.startswith("shelf/")]
        if command[0] == "create":
            wanted = set(self._files_of("stdin" if command[1] == "-" else command[1]))
            for place in set(targets) - self._harmed:  # a create that goes on does not read its volumes back
                assert self._restored(place) == wanted and jrc("verify", place) == 0
        elif command[0] == "repair" and targets:
            folders = {path.parent.name for place in named for path in Path(place).glob("vol*/*")}
            assert jrc("verify", *targets, "--deep", *["--alone"] * (len(folders) == 1)) == 0  # a disc
        elif command[0] == "salvage":
            assert not Path(targets[0], "unfinish.jrc").exists()
        elif command[0] == "restore":
            out = contents("out").items()
            assert any(self._files_of(source).items() <= out for source in ("ours", "theirs", "stdin"))
        elif named:
            assert jrc("verify", *named) == 0
        else:
            for place in Path("shelf").iterdir():
                if any(place.glob("*p???.jrc")) or any(place.glob("vol*/*p???.jrc")):
                    assert jrc("verify", place, "--alone") == 0

    @rule(source=sources, to=st.sets(places, min_size=1, max_size=2), trouble=troubles)
    def create(self, source, to, trouble):
        options = [*self._layout, *["--start-over"] * (trouble[1] % 4 == 1)]
        self._run(["create", source, *(f"--to={place}" for place in sorted(to)), *options], trouble)

    @rule(source=sources, to=st.sampled_from([["C"], ["C", "D"]]), trouble=troubles)
    def create_on_new_disks(self, source, to, trouble):
        self._run(["create", source, *(f"--to=shelf/{name}" for name in to), *self._layout], trouble)

    @rule(named=media, trouble=troubles)
    def repair(self, named, trouble):
        self._run(["repair", *present(named)], trouble)

    @rule(named=media, to=st.sampled_from(["shelf/C", "shelf/D", "shelf/B", "shelf/desk"]), trouble=troubles)
    def repair_to(self, named, to, trouble):
        options = ["--start-over"] * (trouble[1] % 8 == 1)
        self._run(
            ["repair", *present(place for place in named if place != to), f"--to={to}", *options], trouble
        )

    @rule(named=st.sampled_from([PLACES[:2], ["--under=shelf"]]), trouble=troubles)
    def scrub(self, named, trouble):
        self._run(["scrub", *named, "--repair", "--share=100", "--state=history"], trouble)

    @rule(image=places, to=st.sampled_from(["shelf/C", "shelf/S"]), trouble=troubles)
    def salvage(self, image, to, trouble):
        self._run(["salvage", image, f"--to={to}"], trouble)

    @rule(place=places, trouble=troubles)
    def restore(self, place, trouble):
        discs = [disc.as_posix() for disc in sorted(Path(place).glob("vol*"))]
        for disc in discs or [place]:
            self._run(["restore", disc, "--to=out", *["--disc-by-disc"] * bool(discs)], trouble)
            if trouble[1] % 5 == 0:
                shutil.rmtree("out/ours", ignore_errors=True)

    @rule(place=places, source=st.sampled_from(["ours", "theirs"]))
    def compare(self, place, source):
        """After this the user may delete the originals."""
        if jrc("compare", place, "--with", source) == 0:
            self._begun.pop(place, None)

    @precondition(lambda self: self._again)
    @rule(trouble=troubles, calm=st.booleans())
    def again(self, trouble, calm):
        command, self._again = self._again, None
        self._run(command, ("none", trouble[1]) if calm else trouble)

    @rule(
        command=st.sampled_from(STOPPED),
        stop=troubles,
        mishap=st.integers(0, 3),
        place=places,
        trouble=troubles,
    )
    def stop_and_go_on(self, command, stop, mishap, place, trouble):
        """The sequence that is too rare by chance: something happens between two runs of one command."""
        command = [*command, *self._layout * (command[0] == "create")]
        self._run(command, stop)
        if mishap:
            (self.lose_a_volume, self.damage, self.link_away)[mishap - 1](place, stop[1])
        self._run(command, ("none", 1) if trouble[1] % 2 else trouble)

    # Mishaps

    def _some_files(self, place, seed):
        rng, self._known = np.random.default_rng(seed), None
        if any(Path(place).glob("*stop.jrc")) or (
            self._begun.get(place) and self._begun[place] == self._again
        ):
            self._harmed.add(place)
        files = [
            path for path in mishaps.files_in(place) if not path.is_symlink() and path.read_bytes() != SCRIPT
        ]
        return rng, rng.permutation(files)[: rng.choice([1, 2, 5, 100])]

    @rule(place=places, seed=seeds)
    def damage(self, place, seed):
        rng, files = self._some_files(place, seed)
        foreign = Path(rng.choice(["foreign", "shelf/B"]))
        for path in files[:12]:
            if path.exists() and mishaps.files_in(foreign) and place != "shelf/desk":
                mishaps.harm(path, Path(place), foreign, rng)

    @rule(place=places, seed=seeds)
    def lose_a_volume(self, place, seed):
        rng, _ = self._some_files(place, seed)
        for path in list(Path(place).rglob(f"{rng.integers(1, 4):04}*")):
            path.unlink()

    @rule(place=places, seed=seeds, in_place=st.booleans())
    def pack(self, place, seed, in_place):
        for path in self._some_files(place, seed)[1]:
            if not path.read_bytes().startswith(mishaps.PACKED):
                mishaps.pack(path, in_place=in_place)

    @rule(place=places, seed=seeds)
    def link_away(self, place, seed):
        for path in self._some_files(place, seed)[1] if os.name == "posix" else ():
            mishaps.link_away(path, "disk")

    @rule(place=st.sampled_from(PLACES[:4]))
    def unplug(self, place):
        if Path(place).exists() and not Path(f"{place}.away").exists():
            mishaps.unplug(Path(place))
            self._known = None
            self._begun.pop(place, None)

    @rule()
    def all_comes_back(self):
        mishaps.let_pass("shelf", "disk")
        self._known = None

    @rule(place=places, seed=seeds)
    def stray(self, place, seed):
        for path in self._some_files("shelf/A", seed)[1][:2]:
            if Path(place).exists() and not os.path.lexists(f"{place}/{path.name}"):
                shutil.copy(path, place)

    @rule(place=st.sampled_from(PLACES[:4]))
    def stale_marker(self, place):
        if Path(place).exists() and not os.path.lexists(f"{place}/unfinish.jrc"):
            Path(place, "unfinish.jrc").write_text("jrc-archive has not finished writing this medium.\n")
            self._known = None
            self._begun.pop(place, None)
