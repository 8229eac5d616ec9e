import gc
import os
from pathlib import Path

import pytest

import driveblocks as db
from driveblocks.diagrams._engine import program
from driveblocks.diagrams._export.compiler import find_compiler
from driveblocks.diagrams._plan.cache import Cache

os.environ.setdefault("MPLBACKEND", "Agg")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # for the workers, which have a core each


def pytest_collection_finish():
    """The libraries and the collected tests live to the end, and searching them for garbage takes much of the time."""
    gc.freeze()
    gc.set_threshold(20_000)


@pytest.fixture(scope="session")
def reference_data():
    folder = os.environ.get("DRIVEBLOCKS_REFERENCE_DATA")
    if not folder:
        pytest.skip("DRIVEBLOCKS_REFERENCE_DATA does not name the folder of reference data")
    return Path(folder)


@pytest.fixture(scope="session")
def c_compiler():
    try:
        return find_compiler()
    except db.FileError:
        pytest.skip("needs a C compiler")


@pytest.fixture(scope="session")
def motor():
    return db.Motor.load("motulator-2200w")


@pytest.fixture
def programs(monkeypatch):
    """The programs that are compiled from now on."""
    monkeypatch.setattr(program, "_PROGRAMS", Cache(8))
    return program._PROGRAMS._items


@pytest.fixture
def load(tmp_path):
    """Reads lines of text, or bytes, as a recording."""

    def load(content, encoding="utf-8", newline="\n", name="run.csv", **options):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else (newline.join(content) + newline).encode(encoding))
        return db.studies.Recording.load(path, **options)

    return load
