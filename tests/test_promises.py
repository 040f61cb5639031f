"""The public names, arguments, commands and flags. promises.txt may gain entries, and never loses one."""

import inspect
from importlib import import_module
from pathlib import Path

import typer

from plume.cli.main import build_app

PACKAGES = (
    *("plume", "plume.plots", "plume.hysplit"),
    *("inversion", "inversion.hysplit", "inversion.reconstruction"),
)


def python_names():
    for package in map(import_module, PACKAGES):
        for name in sorted(package.__all__):
            member = getattr(package, name)
            takes_arguments = inspect.isfunction(member) or name in ("Options", "Observations")
            yield f"{package.__name__}.{name}", arguments(member) if takes_arguments else []


def arguments(function):
    """Those that can be given by position are numbered, as their order is promised too."""
    parameters = inspect.signature(function).parameters.values()
    return [
        f"{at}={each.name}" if each.kind == each.POSITIONAL_OR_KEYWORD else each.name
        for at, each in enumerate(parameters)
    ]


def commands(name, command):
    yield name, [flag for each in command.params for flag in each.opts if flag.startswith("-")]
    for word, child in getattr(command, "commands", {}).items():
        yield from commands(f"{name} {word}", child)


def surface():
    return dict([*python_names(), *commands("plume", typer.main.get_command(build_app()))])


def test_what_is_public_is_what_is_promised():
    lines = Path(__file__).with_name("promises.txt").read_text().splitlines()
    promised = {name: set(words.split()) for name, words in (line.split(":") for line in lines)}
    assert {name: set(words) for name, words in surface().items()} == promised
