"""jrc manifest"""

import jrc_archive
from jrc_archive.cli import options
from jrc_archive.cli.output import print_json_list
from jrc_archive.cli.progress import working


def command(
    media: options.Media,
    effort: options.Effort = "normal",
    jobs: options.Jobs = None,
    json: options.Json = False,
) -> int:
    """Print the manifests as JSON, with each frame's states."""
    with working():
        manifests = jrc_archive.read_manifests(media, effort=effort, jobs=jobs)
        return print_json_list("manifests", manifests, lambda manifest: manifest.model_dump_json())
