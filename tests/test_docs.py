"""The examples in the guide and the API page run as they stand."""

import os
import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import jrc_archive
from tests.support import contents, make_files

ROOT = Path(__file__).parents[1]


def blocks(page, language):
    return re.findall(
        rf"^```{language}\n(.*?)^```", (ROOT / page).read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def environment():
    return os.environ | {"PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}"}


def test_the_guide(jrc):
    """Only lines that need a shell get one, since jrc takes a while to start."""
    make_files("photos/2024", 30_000)
    if subprocess.run("command -v zstd", shell=True, capture_output=True).returncode:
        pytest.skip("needs zstd")
    for line in "".join(blocks("docs/guide.md", "sh")).splitlines():
        if re.fullmatch(r"jrc( ([\w./-]+|'[^']*'))+", line):
            assert jrc(*shlex.split(line)[1:]).code == 0, line
        else:
            subprocess.run(["bash", "-euo", "pipefail", "-c", line], env=environment(), check=True)
    for folder in "out", "one", "from-three", "from-disc", "drill":
        assert contents(f"{folder}/photos") == contents("photos")


def test_the_recipe_that_burns_one_disc_at_a_time(here):
    if not shutil.which("xorriso"):
        pytest.skip("needs xorriso")
    make_files("photos", 1_500_000)
    (recipe,), discs, said = blocks("docs/guide.md", "bash"), [], ""
    while "Archived" not in said:
        discs.append(f"disc{len(discs)}")
        script = recipe.replace("/dev/sr0", f"stdio:{discs[-1]}.iso").replace("size bd", "size 2MB")
        said = subprocess.run(
            ["bash", "-c", script], env=environment(), check=True, stdout=subprocess.PIPE, text=True
        ).stdout
        extract = f"xorriso -osirrox on -indev {discs[-1]}.iso -extract / {discs[-1]}"
        subprocess.run(extract.split(), check=True)
    assert len(discs) > 2 and not os.listdir("stage") and jrc_archive.verify(discs).status == "intact"
    assert jrc_archive.compare(discs, "photos").same


def test_the_api_page(here):
    make_files("photos", 30_000)
    exec("".join(blocks("docs/api.md", "python")), {})
    assert contents("out/photos") == contents("photos")


def test_ci_runs_the_test_command_of_the_readme():
    (command,) = [block for block in blocks("README.md", "sh") if "pytest" in block]
    assert (ROOT / ".ci/run").read_text("utf-8").endswith(command)


def test_links_lead_somewhere():
    for page in ROOT / "README.md", *ROOT.glob("docs/*.md"):
        text = re.sub(r"```.*?```|`.*?`", "", page.read_text("utf-8"), flags=re.DOTALL)
        for name, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", text):
            target = page.parent / name if name else page
            assert target.exists(), f"{page.name}: {name}"
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text("utf-8"), re.MULTILINE)
                assert anchor in [re.sub(r"[^\w -]", "", t).lower().replace(" ", "-") for t in titles], anchor
