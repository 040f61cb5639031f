"""A draft case.toml for the files in a folder."""

import os
from pathlib import Path

from plume.analysis.init import Draft, draft_case
from plume.errors import InputError
from plume.io.output import write_results


def init(folder: str | os.PathLike[str]) -> Path:
    """Write a commented case.toml for the files in `folder`, and return its path. One that exists is kept.

    What the files cannot tell, such as the anemometer's height, is left in it as lines marked TO DO.
    """
    write_draft(Path(folder))
    return Path(folder) / "case.toml"


def write_draft(folder: Path) -> Draft:
    if os.path.lexists(folder / "case.toml"):
        raise InputError(f"{folder / 'case.toml'} already exists. Move it away to draft a new one.")
    draft = draft_case(folder)
    write_results(folder, {"case.toml": draft.text})
    return draft
