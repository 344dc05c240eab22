"""Every notebook runs from top to bottom in a real kernel, and is stored with its figures.

`python -m tests.test_notebooks [NAME ...]` runs them in full, and stores their outputs.
"""

import base64
import io
import json
import re
import sys
from pathlib import Path

import pytest

FOLDER = Path(__file__).parents[1] / "notebooks"
NAMES = sorted(path.stem for path in FOLDER.glob("*.ipynb"))


def executed(name, **options):
    import nbclient
    import nbformat

    notebook = nbformat.read(FOLDER / f"{name}.ipynb", 4)
    return nbclient.execute(notebook, cwd=FOLDER, timeout=900, record_timing=False, **options)


def outputs_of(notebook):
    return [output for cell in notebook["cells"] for output in cell.get("outputs", [])]


@pytest.mark.notebook
@pytest.mark.parametrize("name", NAMES)
def test_notebook_runs_and_draws(name, monkeypatch):
    monkeypatch.setenv("JAXSEIS_QUICK", "1")
    monkeypatch.setenv("JAX_DISABLE_MOST_OPTIMIZATIONS", "1")  # short runs are mostly compiling
    notebook = executed(name, skip_cells_with_tag="slow")  # `make validate` runs those
    assert any("image/png" in output.get("data", {}) for output in outputs_of(notebook))


@pytest.mark.parametrize("name", NAMES)
def test_stored_notebook_has_figures_is_small_and_names_no_path(name):
    text = (FOLDER / f"{name}.ipynb").read_text(encoding="utf-8")
    shown = [
        [output.get("text"), {k: v for k, v in output.get("data", {}).items() if k != "image/png"}]
        for output in outputs_of(json.loads(text))
    ]
    assert '"image/png"' in text
    assert len(text) < 200_000 and not re.search(r"(?<![\w.<])/[a-z]+/\w", str(shown))


def store(name):
    """Keep text and figures, the latter in few colours; drop progress bars and widgets."""
    import nbformat
    from PIL import Image

    notebook = executed(name)
    notebook.metadata.pop("widgets", None)
    for cell in (cell for cell in notebook.cells if cell.cell_type == "code"):
        cell.outputs = [
            output
            for output in cell.outputs
            if output.get("name") != "stderr" and "widget" not in " ".join(output.get("data", {}))
        ]
    for data in (output.get("data", {}) for output in outputs_of(notebook)):
        data.pop("text/html", None)
        if "image/png" in data:
            image, small = Image.open(io.BytesIO(base64.b64decode(data["image/png"]))), io.BytesIO()
            image.convert("RGB").quantize(128, Image.FASTOCTREE).save(small, "png", optimize=True)
            data["image/png"] = base64.b64encode(small.getvalue()).decode()
    text = nbformat.writes(notebook).replace(str(FOLDER.resolve().parent), "..")
    (FOLDER / f"{name}.ipynb").write_text(text + "\n", encoding="utf-8")


if __name__ == "__main__":
    for name in sys.argv[1:] or NAMES:
        store(name)
