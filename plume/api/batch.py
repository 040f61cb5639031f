"""One command over many cases."""

import inspect
import os
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

import plume
from plume.api.jobs import Job, Outcome, read_table
from plume.api.result import Result, summarize
from plume.case import Dropped, Notes
from plume.errors import InputError
from plume.report.text import counted, table

FUNCTIONS = {
    "check": "check",
    "met": "boundary_layer",
    "forward": "forward",
    "invert": "invert",
    "monitor": "monitor",
    "locate": "locate",
    "map": "emission_map",
    "design": "design",
}
"""The public function of each command that takes a case."""

LINES_SHOWN = 40


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Batch(Result):
    """`combined` stacks the sites' main tables under a `site` column. `sites` says how each site went."""

    combined: pd.DataFrame
    sites: pd.DataFrame

    def _files(self) -> dict[str, Any]:
        return {self.summary["table"]: self.combined, "sites.csv": self.sites}

    def _describe(self) -> list[str]:
        tally = ", ".join(f"{count:,} {status}" for status, count in self.summary["sites"].items())
        shown = [
            name for name in ("site", "status", "warnings", "new_alerts", "update") if name in self.sites
        ]
        rows = self.sites[shown].to_numpy().tolist()
        return [
            f"{self.summary['options']['command']} on {counted(len(rows), 'site')}: {tally}",
            "",
            *table(shown, rows, LINES_SHOWN),
        ]


def batch(
    command: str,
    cases: Iterable[str | os.PathLike[str]] | str | os.PathLike[str],
    out: str | os.PathLike[str],
    *,
    scheduler: str | None = None,
    workers: int | None = None,
    force: bool = False,
    report: bool = True,
    **options: Any,
) -> Batch:
    """Run a command on many cases, and save each one's results and their combined table.

    A site that fails is reported and does not stop the rest. One whose inputs and options are unchanged is
    skipped.

    Parameters
    ----------
    command
        check, met, forward, invert, monitor, locate, map or design, or that command's name in Python.
    cases
        Cases' folders or .toml files, or a folder that holds cases.
    out
        The folder for the results. Each site's go under sites/.
    scheduler
        The address of a dask cluster whose workers see the same files. Without it processes start here, so a
        script needs the `if __name__ == "__main__":` guard.
    workers
        How many local processes to start. By default one for each core, and never more than the sites.
    force
        Also run the sites that are unchanged.
    report
        Whether each site gets its report.html.
    **options
        The command's own keywords, for every site. For monitor, `update=True` extends each site's own earlier
        results, and skips none.

    Returns
    -------
    Batch
        `combined` stacks the sites' main tables under a `site` column, and `sites` says how each went.

    Raises
    ------
    InputError
        If no site could be run.

    Examples
    --------
    >>> cases = [plume.example(f"sites/{name}") for name in ("east", "west")]
    >>> plume.batch("invert", "sites", "results").sites["status"].tolist()  # doctest: +SKIP
    ['done', 'done']
    """
    from plume.api.cluster import run_jobs

    command = command_name(command)
    function = FUNCTIONS[command]
    options = _complete(function, options)
    if workers is not None and (scheduler or workers < 1):
        raise InputError("--workers sizes the local cluster: give 1 or more, and no --scheduler.")
    folder = Path(out).absolute()
    sites = name_sites([cases] if isinstance(cases, str | os.PathLike) else cases)
    jobs = [
        Job(name, path, folder / "sites" / name, function, options, force, report)
        for name, path in sites.items()
    ]
    result = _combine(command, jobs, run_jobs(jobs, scheduler, workers))
    result.save(folder)
    return result


def command_name(name: str) -> str:
    """The command that takes a case and goes by this name, or by this name in Python.

    Parameters
    ----------
    name
        Such as "map" or "emission_map".

    Returns
    -------
    str
        A key of `FUNCTIONS`, such as "map".

    Raises
    ------
    InputError
        If a batch cannot run that command.
    """
    for command, function in FUNCTIONS.items():
        if name in (command, function):
            return command
    raise InputError(f"A batch cannot run {name!r}. Choose from {', '.join(FUNCTIONS)}.")


def _complete(function: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The options with their defaults, so that spelling out a default does not count as a change."""
    try:
        bound = inspect.signature(getattr(plume, function)).bind(None, **options)
    except TypeError as error:
        raise InputError(f"plume.{function} {error}.") from None
    bound.apply_defaults()
    # Workers have working directories of their own.
    return {
        name: value.absolute() if isinstance(value, Path) else value
        for name, value in list(bound.arguments.items())[1:]
    }


def _combine(command: str, jobs: Sequence[Job], outcomes: Sequence[Outcome]) -> Batch:
    runs = list(zip(jobs, outcomes, strict=True))
    finished = [(job, outcome.receipt) for job, outcome in runs if outcome.receipt]
    failures = tuple(f"{job.name} failed: {outcome.message}" for job, outcome in runs if not outcome.receipt)
    if not finished:
        raise InputError("\n  ".join(["No site could be run.", *failures[:LINES_SHOWN]]))

    tables = {job.name: read_table(job, receipt) for job, receipt in finished}
    sites = pd.DataFrame(
        {
            "site": job.name,
            "case": str(job.case),
            "status": outcome.status,
            "warnings": len(outcome.receipt["warnings"]) if outcome.receipt else 0,
            "message": " ".join(outcome.receipt["warnings"]) if outcome.receipt else outcome.message,
        }
        for job, outcome in runs
    )
    if command == "monitor":
        sites["new_alerts"] = [outcome.new_alerts for outcome in outcomes]
        sites["update"] = [outcome.update for outcome in outcomes]
    dropped = (Dropped("sites", len(failures), "failed"),) if failures else ()
    summary = summarize(
        "batch",
        Notes(dropped=dropped, warnings=failures),
        inputs={
            Path(path): digest
            for _, receipt in finished
            for path, digest in (receipt["request"]["inputs"] | receipt["other_inputs"]).items()
        },
        settings={},
        options={"command": command, **jobs[0].options},
        table=finished[0][1]["table"],
        sites={status: int((sites["status"] == status).sum()) for status in ("done", "skipped", "failed")},
    )
    combined = pd.concat(tables, names=["site", None]).reset_index("site").reset_index(drop=True)
    return Batch(combined=combined, sites=sites, summary=summary)


# The cases of a batch, and a distinct name for each.


CASE_FILE = "case.toml"


def name_sites(cases: Iterable[str | os.PathLike[str]]) -> dict[str, Path]:
    """Each case once, by its folder's name, with as many parent folders as tell it from the others.

    Parameters
    ----------
    cases
        Cases' folders or .toml files, or folders that hold cases one level down.

    Returns
    -------
    dict[str, Path]
        Absolute paths by name, such as "east/pad". Names must differ by more than letter case.

    Raises
    ------
    InputError
        If no case is given.
    """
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
