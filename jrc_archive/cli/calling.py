"""Calling a public function with a command's options. Each goes to the parameter of its name, if there is one."""

import functools
import inspect
from collections.abc import Callable
from typing import TypeVar

import typer

from jrc_archive.cli.output import complain
from jrc_archive.cli.progress import working

R = TypeVar("R")


def call(function: Callable[..., R], context: typer.Context, **others: object) -> R:
    """`others` take the place of options. Where nothing is given, the function's own default holds."""
    given, parameters = context.params | others, inspect.signature(function).parameters
    return function(**{name: given[name] for name in parameters if given.get(name) is not None})


def perform(title: str, function: Callable[..., R], context: typer.Context, **others: object) -> R:
    """The same for a long job, with its progress, and each warning as soon as it is known."""
    warn_once = functools.cache(complain)
    with working(title, context.params["show_progress"]) as progress:
        report = call(function, context, progress=progress, on_warning=warn_once, **others)
    for warning in getattr(report, "warnings", ()):
        warn_once(warning)
    return report
