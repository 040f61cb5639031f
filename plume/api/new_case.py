"""Two ways to start a case: a simulated example, or a draft for the user's own files."""

import os
from pathlib import Path

from plume.analysis.init import Draft, draft_case
from plume.case import Case
from plume.errors import InputError
from plume.io.load import load_case
from plume.io.output import write_results


def example(folder: str | os.PathLike[str] | None = None, *, kind: str = "well-pad") -> Case:
    """A simulated case, whose sources carry the true rates.

    Its observations come from plume's own model, so they show how the tool works, and not how accurate it is.

    Parameters
    ----------
    folder
        If given, the case's files are also written here.
    kind
        "well-pad" has point sensors, "open-path" a scanning laser, and "landfill" a car on a hill.

    Returns
    -------
    Case
        The same on every call, in SI units and UTC.

    Raises
    ------
    InputError
        If the kind is unknown, or a file in the folder would be replaced by a different one.

    Examples
    --------
    >>> case = plume.example()
    >>> {source.name: round(source.rate * 3600, 1) for source in case.sources}  # kg/h
    {'Tank': 3.0, 'Separator': 0.8, 'Compressor': 1.5, 'Wellhead': 0.0}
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
    """Write a commented case.toml for the data files in a folder.

    What the files cannot tell, such as the anemometer's height, is left in it as lines marked TO DO.

    Parameters
    ----------
    folder
        Its files are looked at, and those one level down.

    Returns
    -------
    Path
        The case.toml that was written.

    Raises
    ------
    InputError
        If the folder already has a case.toml, or has no table that a case could use.

    Examples
    --------
    >>> from pathlib import Path
    >>> case = plume.example("site")
    >>> Path("site/case.toml").unlink()
    >>> "# wind_height = 2.0  # TO DO" in plume.init("site").read_text()
    True
    """
    write_draft(Path(folder))
    return Path(folder) / "case.toml"


def write_draft(folder: Path) -> Draft:
    if os.path.lexists(folder / "case.toml"):
        raise InputError(f"{folder / 'case.toml'} already exists. Move it away to draft a new one.")
    draft = draft_case(folder)
    write_results(folder, {"case.toml": draft.text})
    return draft
