"""The `jrc` command. Each command is a thin shell, in a file of its own, over a function of the package."""

from jrc_archive.cli.app import main

__all__ = ["main"]
