"""What keeps a user from waiting in silence: the limits on size, the notice of a long compile, and start-up."""

import io
import subprocess
import sys

import numpy as np
import pytest
from wiring import row

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams._plan import limits, patience

pytestmark = pytest.mark.filterwarnings("error")
RANDOM = np.random.default_rng(0)
RISING = np.cumsum(RANDOM.uniform(0.1, 1, 6000)) / 3000 - 0.5


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream", [Terminal, io.StringIO])
def test_a_long_compile_says_so_only_in_a_terminal(stream, programs, monkeypatch):
    monkeypatch.setattr(patience, "NOTICE_AFTER", 0.0)
    monkeypatch.setattr(sys, "stderr", stream())
    row(blocks.Step(), blocks.LowPass(1.0)).run(1.0, progress=False)
    assert ("Compiling" in sys.stderr.getvalue()) == (stream is Terminal)


def test_a_diagram_past_a_limit_is_refused_before_it_is_traced(monkeypatch):
    class Vast(db.Block):
        y = db.Output()
        x = db.State(shape=10**6)

        def output(self, x):
            raise AssertionError

        derivative = output

    with pytest.raises(db.DiagramError, match="1,000,000 numbers .* Vast, and the limit is 100,000"):
        row(Vast()).run(1.0)
    with pytest.raises(db.DiagramError, match="120,000 numbers .*most in 'b1'"):
        row(blocks.Constant(np.ones(40_000)), blocks.Integrator()).run(1.0)
    loop = row(blocks.LoopSolver(), blocks.Lookup(RISING[:1000], RISING[:1000] / 2))
    loop.connect(loop["b1"].y, loop["b0"].u)
    with pytest.raises(db.DiagramError, match="LoopSolver's iterations"):
        loop.run(1.0)
    monkeypatch.setattr(limits, "MOST_DELAYED", 1000)
    with pytest.raises(db.DiagramError, match="delays hold 1,400 numbers"):
        row(blocks.Constant(np.ones(7)), blocks.Delay(200, period=1.0)).run(1.0)
    monkeypatch.setattr(limits, "MOST_OPERATIONS", 100)
    with pytest.raises(db.DiagramError, match="operations, and the limit is 100"):
        row(blocks.Constant(np.ones(7)), blocks.LowPass(1.0)).run(1.0)


def test_a_run_loads_no_library_that_it_does_not_need():
    code = "import sys; from driveblocks._cli import main; main(); print(*sys.modules)"
    command = [sys.executable, "-c", code, "run", "speed-load-step", "--stop", "0.01"]
    loaded = subprocess.run(command, check=True, capture_output=True, text=True).stdout.split()
    assert "casadi" in loaded
    assert not {"networkx", "scipy", "matplotlib", "importlib.metadata", "numpy.random"}.intersection(loaded)
