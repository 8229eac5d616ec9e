"""The notebook in a real kernel, and what editors make of our types."""

import json
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import driveblocks as db

ROOT = Path(__file__).parents[1]
EXTRA_CELLS = ["figure = result.plot()", "result.plot();", "for _ in range(2):\n    result.plot('motor.speed')"]


def test_the_notebook_runs_in_a_kernel_and_shows_each_figure_once(tmp_path, monkeypatch):
    nbformat = pytest.importorskip("nbformat", exc_type=ImportError)  # under wine, one of its DLLs does not load
    nbclient = pytest.importorskip("nbclient")
    pytest.importorskip("ipykernel")
    pytest.importorskip("bokeh")
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("IPYTHONDIR", str(tmp_path))
    monkeypatch.setenv("JUPYTER_PATH", str(tmp_path))
    kernel = tmp_path / "kernels/this/kernel.json"  # so that it is this Python, whichever others are installed
    kernel.parent.mkdir(parents=True)
    command = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    kernel.write_text(json.dumps({"argv": command, "display_name": "this", "language": "python"}))
    notebook = nbformat.read(ROOT / "examples/first_drive.ipynb", 4)
    notebook.cells += map(nbformat.v4.new_code_cell, EXTRA_CELLS)
    client = nbclient.NotebookClient(notebook, kernel_name="this", timeout=300)
    with client.setup_kernel(cwd=str(tmp_path)):
        for number, cell in enumerate(notebook.cells):
            client.execute_cell(cell, number)
        offered = client.wait_for_reply(client.kc.complete('result["mo'))["content"]["matches"]

    def count(kind):
        cells = [cell for cell in notebook.cells if cell.cell_type == "code"]
        return [sum(kind in output.get("data", {}) for output in cell.outputs) for cell in cells]

    assert count("image/svg+xml") == [1, 0, 0, 0, 0, 0, 0, 0]
    assert count("image/png") == [0, 1, 1, 0, 0, 1, 1, 2]
    assert count("text/html") == [0, 0, 0, 0, 1, 0, 0, 0]
    assert '<iframe src="http://127.0.0.1:' in notebook.cells[9].outputs[0].data["text/html"]
    assert any("motor.speed" in match for match in offered)


USE = """\
import driveblocks as db
from driveblocks import blocks, estimators

class Lag(db.Block):
    tau: float = db.parameter(unit="s")
    gain: float = 2.0

motor = db.Motor.load("motulator-2200w")
pi: blocks.PI = blocks.PI(1, ki=2, period=1e-3)
estimators.Bank([estimators.EKF5(motor, R=[1, 2])])
Lag(1.0, gain=3)
blocks.PI(kp=1, ki=2, limt=3)
blocks.PI(1, 2).kq
Lag(1.0, gian=3)
Lag()
"""


def test_pyright_finds_a_misspelt_argument_and_nothing_else(tmp_path):
    pytest.importorskip("pyright")
    if not shutil.which("node"):
        pytest.skip("pyright needs Node.js")
    for module in (db, db.blocks, db.diagrams, db.estimators, db.studies):  # it cannot follow an editable install
        place = tmp_path.joinpath(*module.__name__.split("."))
        shutil.copytree(Path(module.__file__).parent, place, dirs_exist_ok=True, ignore=shutil.ignore_patterns("*.pyc"))
    (tmp_path / "use.py").write_text(USE)
    command = [sys.executable, "-m", "pyright", "--outputjson", "--pythonpath", sys.executable, "use.py"]
    report = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True, text=True).stdout)
    assert [found["range"]["start"]["line"] + 1 for found in report["generalDiagnostics"]] == [12, 13, 14, 15]
