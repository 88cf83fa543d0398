"""Runs the seeded simulations of the other scripts, caches them and writes their tables."""

import argparse
import os
import pickle
import re
import shutil
import subprocess
import tempfile
import time
import warnings
import zlib
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import joblib
import numpy as np
from threadpoolctl import threadpool_limits

CACHE = Path(__file__).parent / "cache"
DOCS = Path(__file__).parent.parent / "docs"
# Samples are cached in chunks of this many. Each design (a cell) gets at least one chunk.
CHUNK = 50

Replicate = Callable[[np.random.Generator], Any]
Cells = Mapping[Any, tuple[Replicate, int]]


def arguments(description: str | None, seed: int) -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--seed", type=int, default=seed)
    parser.add_argument("--share", type=float, default=1.0, help="share of each cell to run")
    parser.add_argument("--only", default="", help="a pattern for the cells or studies to run")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--report", action="store_true", help="write the tables; run nothing")
    return parser.parse_args()


def _path(study: str, seed: int, cell: Any, chunk: int) -> Path:
    return CACHE / f"{study}-{seed}" / (re.sub(r"[^\w.]+", "_", str(cell)) + f"{chunk}.pickle")


def _run_chunk(path: Path, replicate: Replicate, seed: list[int]) -> str:
    started = time.perf_counter()
    with warnings.catch_warnings(record=True), threadpool_limits(1):
        warnings.simplefilter("ignore")
        rows = [replicate(np.random.default_rng([*seed, i])) for i in range(CHUNK)]
    path.parent.mkdir(parents=True, exist_ok=True)
    # Renaming is atomic, so an interrupted run leaves no half-written chunk.
    path.with_suffix(".part").write_bytes(pickle.dumps(rows))
    path.with_suffix(".part").replace(path)
    return f"{path.stem}: {time.perf_counter() - started:.1f} s"


def replicate_all(study: str, cells: Cells, args: argparse.Namespace) -> dict[Any, list[Any]]:
    """Run the chunks that are not cached, evenly across cells, and return all that exist."""
    chunks = [
        ((chunk + 1) * CHUNK / count, cell, chunk, _path(study, args.seed, cell, chunk))
        for cell, (_, count) in cells.items()
        for chunk in range(count // CHUNK)
    ]
    chunks.sort(key=lambda each: each[0])
    jobs = [
        joblib.delayed(_run_chunk)(
            path, cells[cell][0], [args.seed, zlib.crc32(str(cell).encode()), chunk]
        )
        for share, cell, chunk, path in chunks
        if (share <= args.share or chunk == 0)
        and re.search(args.only, f"{cell} {study}")
        and not path.exists()
    ]
    if not args.report:
        run = joblib.Parallel(args.jobs, return_as="generator_unordered", batch_size=1)
        for done, line in enumerate(run(jobs), 1):
            print(f"[{done}/{len(jobs)}] {line}", flush=True)
    rows: dict[Any, list[Any]] = {cell: [] for cell in cells}
    for _, cell, _, path in chunks:
        if path.exists():
            rows[cell] += pickle.loads(path.read_bytes())
    return {cell: found for cell, found in rows.items() if found}


def run_r(package: str, data: np.ndarray, code: str) -> tuple[str, str] | None:
    """Run R code on the matrix y, and return the package's version and the last word printed.

    The result is None if R or the package is not installed.
    """
    if not shutil.which("Rscript"):
        return None
    script = f"""if (!suppressMessages(require({package}))) quit(status = 3)
        y <- matrix(readBin("y", "double", {data.size}), {len(data)}, byrow = TRUE)
        colnames(y) <- paste0("y", seq_len(ncol(y)))
        {code}
        cat("", format(packageVersion("{package}")))"""
    with tempfile.TemporaryDirectory() as folder:
        data.tofile(Path(folder) / "y")
        done = subprocess.run(["Rscript", "-e", script], cwd=folder, capture_output=True, text=True)
    if done.returncode == 3:
        return None
    done.check_returncode()
    *_, printed, version = done.stdout.split()
    return version, printed


def percent(share: float, digits: int = 1) -> str:
    return f"{100 * share:.{digits}f}"


def table(header: Sequence[Any], rows: Iterable[Sequence[Any]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def publish(page: str, name: str, text: str) -> None:
    """Print the text, and put it between the markers of that name in a docs page."""
    print(f"\n## {name}\n\n{text}")
    path = DOCS / page
    if path.exists() and not text.endswith("--- |"):
        pattern = rf"(<!-- {name} -->\n).*?(<!-- /{name} -->)"
        content = re.sub(
            pattern, lambda m: f"{m[1]}\n{text}\n\n{m[2]}", path.read_text(), flags=re.S
        )
        path.write_text(content)
