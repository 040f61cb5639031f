"""The cases of a batch, and a distinct name for each."""

import os
from collections import Counter
from collections.abc import Iterable
from pathlib import Path

from plume.errors import InputError

CASE_FILE = "case.toml"


def name_sites(cases: Iterable[str | os.PathLike[str]]) -> dict[str, Path]:
    """Each case once, by its folder's name, with as many parent folders as tell it from the others."""
    paths = list(dict.fromkeys(path for case in cases for path in _expand(Path(os.path.abspath(case)))))  # noqa: PTH100
    if not paths:
        raise InputError("The batch has no cases. Give their folders, or one folder that holds them.")
    depths = dict.fromkeys(paths, 1)
    while True:
        names = {path: "/".join(path.parts[1:][-depth:]) for path, depth in depths.items()}
        # Names become folders, and some file systems ignore case.
        counts = Counter(name.casefold() for name in names.values())
        clashing = [path for path in paths if counts[names[path].casefold()] > 1]
        longer = [path for path in clashing if depths[path] < len(path.parts) - 1]
        if not longer:
            return {name: path for path, name in names.items()}
        for path in longer:
            depths[path] += 1


def _expand(path: Path) -> list[Path]:
    """A folder of cases stands for them all. What cannot be read is kept, to fail as a site of its own."""
    if path.name == CASE_FILE:
        return [path.parent]
    try:
        if (path / CASE_FILE).exists():
            return [path]
        return sorted(file.parent for file in path.glob(f"*/{CASE_FILE}")) or [path]
    except OSError:
        return [path]
