"""Every code sample and example runs, and the generated pages are current."""

import re
import runpy
from pathlib import Path

import pytest
from matplotlib import pyplot

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SAMPLES = {page: re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.S | re.M) for page in PAGES}
EXAMPLES = sorted((ROOT / "examples").glob("*.py"))


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    yield
    pyplot.close("all")


def run_cells(cells, name):
    namespace = {"__name__": "__main__"}
    for number, cell in enumerate(cells, 1):
        exec(compile(cell, f"{name}, sample {number}", "exec"), namespace)


@pytest.mark.filterwarnings("ignore:.*loaded C code:driveblocks.SlowBlockWarning")
@pytest.mark.parametrize("page", [page for page in PAGES if SAMPLES[page]], ids=lambda page: page.name)
def test_the_samples_of_a_page_run(page, request):
    code = "".join(SAMPLES[page])
    if "_fmu(" in code:
        pytest.importorskip("fmpy")
    if "_fmu(" in code or "load_c(" in code:
        request.getfixturevalue("c_compiler")
    run_cells(SAMPLES[page], page.name)


@pytest.mark.parametrize("script", EXAMPLES, ids=lambda script: script.stem)
def test_an_example_writes_its_picture_and_is_in_the_gallery(script):
    names = runpy.run_path(str(script), run_name="__main__")
    assert Path(f"{script.stem}.png").stat().st_size > 5000
    assert f"gallery/{script.stem}.png" in (ROOT / "docs/gallery.md").read_text("utf-8")
    question, _, answer = names["__doc__"].partition("\n\n")
    assert question.endswith("?") and answer.strip(), "The gallery shows the docstring: a question, and its answer."


def test_the_generated_pages_are_current():
    for name, text in runpy.run_path(str(ROOT / "docs/generate.py"))["pages"]().items():
        assert (ROOT / "docs" / name).read_text("utf-8") == text, "run python docs/generate.py"
