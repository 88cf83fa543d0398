"""Run every Python block of the README and the docs, and the notebooks.

The blocks of a page run in order, as one script. A text block right after a Python block
must be what that block prints.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"```python\n(.*?)```\n(?:\n```text\n(.*?)```)?", re.S)


def run_page(page: Path, folder: str) -> None:
    blocks = BLOCK.findall(page.read_text(encoding="utf-8"))
    script = "\nprint(end='\\f')\n".join(code for code, _ in blocks)
    printed = subprocess.check_output([sys.executable, "-c", script], cwd=folder, text=True)
    for (_, shown), actual in zip(blocks, printed.split("\f"), strict=bool(blocks)):
        if shown and shown != actual:
            sys.exit(f"{page.name} shows\n{shown}\nbut its example prints\n{actual}")


if __name__ == "__main__":
    # statsmodels' Kalman filter crawls when BLAS threads compete for a busy machine.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    os.environ["MPLBACKEND"] = "Agg"
    with tempfile.TemporaryDirectory() as folder:
        for page in [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
            print(page.name, flush=True)
            run_page(page, folder)
    del os.environ["MPLBACKEND"]
    for notebook in sorted(DOCS.glob("notebooks/*.ipynb")):
        print(notebook.name, flush=True)
        NotebookClient(nbformat.read(notebook, as_version=4), timeout=600).execute()
