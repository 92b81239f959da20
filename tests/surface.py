"""The public surface as sorted lines. `python -m tests.surface` prints it for fixtures/."""

import dataclasses
import inspect

import typer

import jrc_archive
import jrc_archive.codec
from jrc_archive.cli.app import app


def _parameters(name, function):
    for place, parameter in enumerate(inspect.signature(function).parameters.values()):
        where = "keyword" if parameter.kind is parameter.KEYWORD_ONLY else place
        default = "" if parameter.default is parameter.empty else f" = {parameter.default!r}"
        yield f"{name}({where}: {parameter.name}{default})"


def _members(name, value):
    yield name
    if inspect.ismodule(value):
        for member in value.__all__:
            yield from _members(f"{name}.{member}", getattr(value, member))
    elif inspect.isroutine(value):
        yield from _parameters(name, value)
    elif inspect.isclass(value):
        fields = (
            [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
        )
        for member in (*fields, *getattr(value, "model_fields", ()), *vars(value)):
            if not member.startswith(("_", "model_")):
                found = getattr(value, member, None)
                yield from _members(f"{name}.{member}", found if inspect.isroutine(found) else None)


def surface():
    lines = {*_members("jrc_archive", jrc_archive), *_members("jrc_archive.codec", jrc_archive.codec)}
    for name, command in typer.main.get_command(app).commands.items():
        lines |= {
            f"jrc {name} {flag}" for option in command.params for flag in option.opts if flag.startswith("-")
        }
    return sorted(lines)


if __name__ == "__main__":
    print(*surface(), sep="\n")
