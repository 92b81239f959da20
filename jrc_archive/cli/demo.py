"""jrc demo"""

from jrc_archive.cli import options
from jrc_archive.cli.output import complain, print_json, say
from jrc_archive.cli.progress import working
from jrc_archive.cli.rendering import frames_line

_NOT_ENOUGH = "not enough, more media are needed"


def command(json: options.Json = False) -> int:
    """Archive, damage, restore and compare, in a temporary folder."""
    from jrc_archive.commands.demo import demo

    steps = []
    if not json:
        say("Archiving sample files onto four media, then restoring from damaged copies.")
    with working():
        for step in demo():
            steps.append(step)
            if not json:
                result = "restored, every byte identical" if step.identical else _NOT_ENOUGH
                say()
                say(f"{step.title}: {'WRONG FILES' if step.wrong_files else result} ({step.seconds} s).")
                say(f"  {frames_line(step.frames)}")
    passed = all(step.as_expected for step in steps)
    if json:
        print_json({"passed": passed, "steps": steps})
    if not passed:
        complain("The demo did not go as it should, which is a bug. Do not trust this installation.")
    return 0 if passed else 1
