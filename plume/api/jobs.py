"""One site of a batch, as a worker runs it.

The worker saves the site's results itself and then a receipt, so nothing finished is lost with it.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal

import pandas as pd

import plume
from plume.api import explain
from plume.api.result import Result
from plume.io.cells import make_inert
from plume.io.load import load_case
from plume.io.output import json_ready, write_results

RECEIPT = "receipt.json"


@dataclass(frozen=True)
class Job:
    """Run the public `function` on `case`, and save it in `folder`. Paths are absolute."""

    name: str
    case: Path
    folder: Path
    function: str
    options: Mapping[str, Any]
    force: bool = False
    report: bool = True


@dataclass(frozen=True)
class Outcome:
    """`receipt` is None for a site that failed, and `message` then says why. The rest is monitor's."""

    status: Literal["done", "skipped", "failed"]
    message: str = ""
    receipt: Mapping[str, Any] | None = None
    new_alerts: int = 0
    update: str = ""


def run_job(job: Job, threads: int = 1) -> Outcome:
    """Run a site, unless its saved results still hold. Whatever goes wrong stays with this site.

    They hold if the version, the function, the options, the choice of a report and the checksums of the
    inputs and outputs are those on the receipt. A forced job, or an update, is always run.

    Parameters
    ----------
    job
        The site and what to run on it.
    threads
        The most that the model and the linear algebra may use.

    Returns
    -------
    Outcome
        Done or skipped, with the receipt, or failed, with the reason.
    """
    try:
        # Reading the case again is what notices a file that has been added since.
        case = load_case(job.case)
        request = json_ready(
            {
                "version": plume.__version__,
                "function": job.function,
                "options": job.options,
                "report": job.report,
                "inputs": case.inputs,
            }
        )
        options = {**job.options, "update": job.folder} if job.options.get("update") else job.options
        # An update is run even with nothing new, so that its alerts cease to be.
        if not (job.force or options.get("update")) and (receipt := _valid_receipt(job.folder, request)):
            return Outcome("skipped", receipt=receipt)
        with limited_threads(threads):
            result = getattr(plume, job.function)(case, **options)
        receipt, update = _save(result, job.folder, request), result.summary.get("update") or {}
        return Outcome("done", "", receipt, result.summary.get("new_alerts", 0), update.get("message", ""))
    except Exception as error:
        return Outcome("failed", explain(error) or f"A fault in plume: {type(error).__name__}: {error}")


@contextmanager
def limited_threads(threads: int) -> Iterator[None]:
    """Hold the model and the linear algebra to a worker's share of the cores.

    The earlier limits come back on leaving.

    Parameters
    ----------
    threads
        At least 1. Numba is never given more than it already has.
    """
    import numba
    import scipy.linalg  # noqa: F401  # Only libraries that are already loaded can be limited.
    from threadpoolctl import threadpool_limits

    before = numba.get_num_threads()
    numba.set_num_threads(min(threads, before))
    try:
        with threadpool_limits(threads):
            yield
    finally:
        numba.set_num_threads(before)


def read_table(job: Job, receipt: Mapping[str, Any]) -> pd.DataFrame:
    """A site's main table. Only its numbers are parsed, so that a name such as 007 or NA survives.

    Parameters
    ----------
    job
        Its folder holds the saved results.
    receipt
        Names the CSV file, and the NumPy kind of each of its columns.

    Returns
    -------
    DataFrame
        Floats, integers that may be missing, and text. Times stay as they were written.
    """
    table = pd.read_csv(job.folder / receipt["table"], dtype=str, keep_default_na=False)
    for position, kind in enumerate(receipt["kinds"]):
        column = table.iloc[:, position]
        if kind in "fiu":
            table[table.columns[position]] = column.mask(column == "").astype(
                float if kind == "f" else "Int64"
            )
        elif kind == "O":
            table[table.columns[position]] = column.map({text: _unguarded(text) for text in column.unique()})
    return table.rename(columns=_unguarded)


def _unguarded(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from running it, which saving will add again."""
    return text[1:] if make_inert(text[1:]) == text else text


def _save(result: Result, folder: Path, request: Mapping[str, Any]) -> dict[str, Any]:
    paths = result.save(folder, report=request["report"])
    name, table = next(item for item in result._files().items() if isinstance(item[1], pd.DataFrame))
    receipt = {
        "request": request,
        # An option may name a file of its own.
        "other_inputs": {
            path: digest for path, digest in result.summary["inputs"].items() if path not in request["inputs"]
        },
        "outputs": {path.name: _checksum(path) for path in paths},
        "table": name,
        "kinds": [dtype.kind for dtype in table.dtypes],
        "warnings": result.summary["warnings"],
    }
    write_results(folder, {RECEIPT: receipt})
    return receipt


def _valid_receipt(folder: Path, request: Mapping[str, Any]) -> dict[str, Any] | None:
    """The last run's receipt, if it was for this request and its files are as it left them."""
    try:
        receipt = json.loads((folder / RECEIPT).read_bytes())
        files = receipt["other_inputs"] | receipt["outputs"]
        if receipt["request"] != request:
            return None
        return receipt if all(_checksum(folder / name) == digest for name, digest in files.items()) else None
    except (OSError, ValueError, KeyError, TypeError):
        return None


def _checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
