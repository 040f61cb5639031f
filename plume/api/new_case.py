"""Two ways to start a case: a simulated example, or a draft for the user's own files."""

import os
from pathlib import Path

from plume.analysis.init import Draft, draft_case
from plume.case import Case
from plume.errors import InputError
from plume.io.load import load_case
from plume.io.output import write_results


def example(folder: str | os.PathLike[str] | None = None, *, kind: str = "well-pad") -> Case:
    """A simulated case: a "well-pad", an "open-path" field or a "landfill" on a hill.

    Its sources carry the true rates. Given a `folder`, it is also written there, unless that would replace
    a file with something different.
    """
    from plume.analysis.example import simulate  # `init` has no need of the dispersion model.

    site = simulate(kind)
    if folder is None:
        return site.case()
    files = site.files()
    for name, text in files.items():
        path = Path(folder) / name
        if os.path.lexists(path) and not (path.is_file() and path.read_bytes() == text.encode()):
            raise InputError(f"{path} already exists, and the example would replace it. Choose a new folder.")
    write_results(folder, files)
    return load_case(folder)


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
