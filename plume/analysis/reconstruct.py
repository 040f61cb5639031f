"""Where, when and how much was released, from samples and another model's sensitivity fields."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from inversion import reconstruction
from inversion.reconstruction import Observations, Reconstruction, Sensitivities
from plume.analysis.inversion_errors import input_errors
from plume.errors import InputError
from plume.io.delimited import record_checksum
from plume.progress import progress

FilePath = str | os.PathLike[str]


@dataclass(frozen=True, eq=False)
class Run:
    """The inputs as they were read, their files' checksums, and what was found."""

    observations: Observations
    fields: Sensitivities
    inputs: dict[Path, str]
    found: Reconstruction


@input_errors()
def reconstruct(
    observations: Observations | FilePath,
    fields: Sensitivities | FilePath,
    half_life: float | None,
    **options: Any,
) -> Run:
    """Read whichever inputs are paths, and run a method. `options` go to `inversion.reconstruction`."""
    paths = []
    if not isinstance(observations, Observations):
        paths.append(Path(observations))
        observations = reconstruction.read_observations(observations)
    if not isinstance(fields, Sensitivities):
        with progress("Reading the sensitivity fields") as report:
            fields = reconstruction.read_sensitivities(fields, half_life=half_life, progress=report)
        paths.extend(fields.files)
    elif half_life is not None:
        raise InputError("A half-life applies as SRS files are read. Give it to read_sensitivities.")
    with progress("Searching for the source") as report:
        found = reconstruction.reconstruct(observations, fields, progress=report, **options)
    inputs: dict[Path, str] = {}
    for path in paths:
        record_checksum(path, inputs)
    return Run(observations, fields, inputs, found)
