"""A complete case to start from."""

import os
from pathlib import Path

from plume.analysis.example import simulate
from plume.case import Case
from plume.errors import InputError
from plume.io.load import load_case
from plume.io.output import write_results


def example(folder: str | os.PathLike[str] | None = None, *, kind: str = "well-pad") -> Case:
    """A simulated case: a "well-pad", an "open-path" field or a "landfill" on a hill.

    Its sources carry the true rates. Given a `folder`, it is also written there, unless that would replace
    a file with something different.
    """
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
