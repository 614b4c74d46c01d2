"""Run a study's tasks so that it can be resumed, and print its tables."""

import argparse
import hashlib
import json
import warnings
from pathlib import Path

import pandas as pd

import spreg_mrfmfm
from spreg_mrfmfm import ConvergenceWarning
from spreg_mrfmfm.core.parallel import spread
from spreg_mrfmfm.spatial import potts_table


def parser(description, sets=None):
    """Return a parser with the options that most studies have.

    ``sets`` is the default number of data sets or seeds, if the study has that option.
    """
    made = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    made.add_argument(
        "--n-jobs", type=int, default=1, help="the number of parallel workers"
    )
    made.add_argument(
        "--results",
        type=Path,
        default=Path(__file__).parent / "results",
        help="the folder that keeps finished tasks, so that a study can be resumed",
    )
    if sets:
        meaning = f"the number of data sets or seeds for each case (default {sets})"
        made.add_argument("--sets", type=int, default=sets, help=meaning)
    return made


def _complete(function, task, path):
    """Run one task, and store its row of results at ``path``."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ConvergenceWarning)  # each row records it
        row = task | function(**task)
    partial = path.with_suffix(".partial")
    partial.write_text(json.dumps(row, default=lambda value: value.tolist()))
    partial.replace(path)


def code_version():
    """Return a hash of the package's source, the benchmarks and their helpers."""
    here, digest = Path(__file__).parent, hashlib.sha256()
    for folder in (Path(spreg_mrfmfm.__file__).parent, here, here.parent / "support"):
        for path in sorted(folder.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:12]


def run(name, function, tasks, arguments):
    """Call ``function(**task)`` for each task not yet stored, and return all the rows.

    A stored row is reused only if the same code produced it.
    """
    folder = arguments.results / code_version() / name
    folder.mkdir(parents=True, exist_ok=True)
    paths = [folder / f"{'-'.join(map(str, task.values()))}.json" for task in tasks]
    left = [
        (function, task, path)
        for task, path in zip(tasks, paths, strict=True)
        if not path.exists()
    ]
    list(spread(_complete, left, arguments.n_jobs))
    return pd.DataFrame([json.loads(path.read_text()) for path in paths])


def show(rows):
    """Print a list of dicts as a Markdown table."""
    heads = list(dict.fromkeys(key for row in rows for key in row))
    lines = [heads, ["---"] * len(heads)]
    lines += [[str(row.get(head, "")) for head in heads] for row in rows]
    print("\n".join(f"| {' | '.join(line)} |" for line in lines), end="\n\n")


def span(values, decimals=0):
    """Return the lowest and highest of ``values`` as text."""
    low, high = (f"{value:.{decimals}f}" for value in (min(values), max(values)))
    return low if low == high else f"{low} to {high}"


def forget_tables():
    """Make the next fit tabulate the Potts prior afresh, as a user's first does."""
    potts_table._store.cache_clear()


def compared(model):
    """Return the elpd_loo of each model that the fit compared by that score, if any."""
    selection = model._fit.selection
    candidates = selection.candidates if selection else ()
    return {each.name: each.scores.elpd_loo for each in candidates}
