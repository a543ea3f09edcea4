"""The course: every notebook runs from a clean kernel, and its exercises tell right from wrong.

To run the notebooks again and save their outputs in place, all of them or those named:

    python tests/test_notebooks.py [NOTEBOOK ...]
"""

import json
import re
import sys
import tempfile
from copy import deepcopy
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpecManager
from nbclient import NotebookClient

FOLDER = Path(__file__).resolve().parents[1] / "notebooks"
NOTEBOOKS = sorted(FOLDER.glob("*.ipynb"))
NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]?\d+)?"

# For each exercise of each notebook, a mistake that a student might make.
MISTAKES = {
    "01": [
        "def always_from(price, W, V): return price * V",
        "rise = result.multipliers['capacity']",
        "cache_needed += 1",
    ],
    "02": [
        "tight_from = 10",
        "def attainable(g, w, K): return g.sum() <= w @ K",
    ],
    "03": [
        "start = np.tile(np.arange(N) < 30, (2, 1)).astype(float)",
        "watershed = 0.5",
    ],
    "04": [
        "def worst_popularity(f, low, high): return low / low.sum()",
        "condensation = (6 / 2 ** (1 / 3), 1 / 3, 1 / 3)",
    ],
    "05": [
        "def smoothed(counts): return counts / counts.sum()",
        "slots_needed += 1",
    ],
    "06": [
        "temptation = equilibrium.payoffs[0] - together[0]",
        "payment = 0.0",
    ],
    "07": [
        "choice = [1, 0, 1]",
        "ring_gap = 0.0",
        "options = {'damping': 0.3}",
    ],
    "08": [
        "def sized_form(a, c, K, sizes): return second_draft(a, c, K / sizes.mean())",
        "def limit_overlap(x): return x[:, :10] <= 0.75",
    ],
}

each_notebook = pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)


def read(path):
    return nbformat.read(path, as_version=4)


def execute(notebook):
    """Run in an empty folder. With no folder of kernels to search, "python3" is this interpreter."""
    manager = AsyncKernelManager(kernel_name="python3", kernel_spec_manager=KernelSpecManager(kernel_dirs=[]))
    metadata = deepcopy(notebook.metadata)
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryDirectory() as sockets:
        if sys.platform != "win32":  # local sockets, so that kernels side by side do not race for ports
            manager.transport, manager.ip = "ipc", f"{sockets}/kernel"
        client = NotebookClient(notebook, km=manager, timeout=600, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder, cleanup_kc=True)
    notebook.metadata = metadata
    return notebook


def tagged(notebook, tag):
    return [cell for cell in notebook.cells if tag in cell.metadata.get("tags", [])]


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def printed(cell, stream="stdout"):
    return "".join(output.text for output in cell.get("outputs", []) if output.get("name") == stream)


def complaints(notebook):
    return [each for each in outputs(notebook) if each.output_type == "error" or each.get("name") == "stderr"]


def test_the_course_has_eight_notebooks_and_lists_them():
    assert [path.name[:2] for path in NOTEBOOKS] == list(MISTAKES) == [f"0{n}" for n in range(1, 9)]
    linked = re.findall(r"\]\((\S+\.ipynb)\)", (FOLDER / "README.md").read_text(encoding="utf-8"))
    assert linked == [path.name for path in NOTEBOOKS]


@each_notebook
def test_it_is_saved_with_clean_outputs(path):
    notebook = read(path)
    nbformat.validate(notebook)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert not complaints(notebook)
    shown = {kind for output in outputs(notebook) for kind in output.get("data", {})}
    assert shown >= {"text/latex", "text/html", "image/png"}
    assert all(set(cell.metadata) <= {"tags"} for cell in notebook.cells)
    assert path.stat().st_size < 400_000
    texts = [(printed(cell), cell.source) for cell in notebook.cells]
    texts += [output.data["text/plain"] for output in outputs(notebook) if "data" in output]
    assert not re.search(r"/(home|tmp|Users|work)/|site-packages| at 0x", json.dumps(texts))


@each_notebook
def test_its_links_lead_somewhere(path):
    prose = "\n".join(cell.source for cell in read(path).cells if cell.cell_type == "markdown")
    links = re.findall(r"\]\((\S+\.(?:ipynb|md))\)", prose)
    assert links and all((FOLDER / link).is_file() for link in links)


@each_notebook
def test_it_runs_as_saved_and_its_exercises_check_themselves(path):
    """Each check runs unanswered, then after the solution that the notebook shows, then after a mistake."""
    saved, notebook = read(path), read(path)
    checks, solutions = tagged(notebook, "check"), tagged(notebook, "solution")
    assert 2 <= len(checks) == len(tagged(notebook, "answer")) <= 3
    for check, solution, mistake in zip(checks, solutions, MISTAKES[path.name[:2]], strict=True):
        assert solution.source.startswith("<details>") and solution.source.endswith("</details>")
        (right,) = re.findall(r"```python\n(.*?)```", solution.source, flags=re.DOTALL)
        for tag, answer in (("right", right), ("wrong", mistake)):
            notebook.cells.append(nbformat.v4.new_code_cell(answer))
            notebook.cells.append(nbformat.v4.new_code_cell(check.source, metadata={"tags": [tag]}))

    execute(notebook)

    assert not complaints(notebook)
    for tag, reply in (("check", "Not yet"), ("right", "Correct."), ("wrong", "Not quite.")):
        for cell in tagged(notebook, tag):
            assert printed(cell).startswith(reply), cell.source
            assert "could not use" not in printed(cell)
    for before, now in zip(saved.cells, notebook.cells, strict=False):
        old, new = ([float(n) for n in re.findall(NUMBER, printed(cell))] for cell in (before, now))
        assert new == pytest.approx(old, rel=1e-3, abs=1e-4), f"the saved output is stale:\n{now.source}"


if __name__ == "__main__":
    for chosen in [Path(name) for name in sys.argv[1:]] or NOTEBOOKS:
        nbformat.write(execute(read(chosen)), chosen)
        print(chosen.name)
