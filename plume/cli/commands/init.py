"""`plume init`."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from plume.cli.terminal import show
from plume.report.text import plain


def command(folder: Annotated[Path, typer.Argument(metavar="DIR", help="A folder of data files.")]) -> None:
    """Draft a case.toml for the files in a folder."""
    from plume.api.init import write_draft

    draft = write_draft(folder)
    lines = [f"Wrote {folder / 'case.toml'}", ""]
    lines += [f"  {name}: {' and '.join(kinds) or 'not used'}" for name, kinds in draft.files.items()]
    lines += [
        "",
        "Settle these lines in it (the values are examples):",
        *(f"  {question}" for question in draft.questions),
    ]
    lines += ["", "Next:", *(f"  plume {word} {shlex.quote(str(folder))}" for word in ("check", "invert"))]
    show("\n".join(map(plain, lines)))
