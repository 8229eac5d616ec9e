"""Every public parameter and argument has its meaning, which `help` shows, and the docstrings' examples are true."""

import doctest
import pickle
import pydoc
import runpy
from pathlib import Path

import cloudpickle
import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks, diagrams, estimators, studies
from driveblocks.estimators import analysis

MODULES = (blocks, estimators, analysis, diagrams, studies)
PUBLIC = {name: getattr(module, name) for module in MODULES for name in module.__all__}
GENERATE = runpy.run_path(str(Path(__file__).parents[1] / "docs/generate.py"))


def test_every_public_parameter_and_argument_is_explained():
    found = [
        each
        for _, items in GENERATE["public"]()
        for name, item in items.items()
        for each in GENERATE["unexplained"](name, item)
    ]
    assert not found, f"Give a parameter its doc=, and an argument its line under Args: {', '.join(found)}"


def test_that_check_finds_what_is_unexplained():
    class Lag(db.Block):
        """`bare` is only mentioned."""

        __module__ = "driveblocks.blocks"
        told: float = db.parameter(doc="Its meaning.")
        bare: float = 1.0

        def output(self, u):
            return u

        def tune(self, gain, rate, *more):
            """Mentions `rate`.

            Args:
                gain, gone: the factor,
                    rate: on a line that only goes on.
                *more: the rest.
            """

    assert list(GENERATE["unexplained"]("Lag", Lag)) == ["Lag.bare", "Lag.tune(rate)", "Lag.tune has no argument gone"]


def examples():
    names = {"db": db, "np": np} | {module.__name__.rpartition(".")[2]: module for module in MODULES}
    items = dict(PUBLIC)
    for name, item in PUBLIC.items():
        members = vars(item) if isinstance(item, type) else ()
        items |= {f"{name}.{member}": getattr(item, member) for member in members if not member.startswith("_")}
    texts = {name: item.__doc__ for name, item in items.items() if callable(item) and ">>>" in (item.__doc__ or "")}
    return {name: doctest.DocTestParser().get_doctest(text, dict(names), name, None, 0) for name, text in texts.items()}


EXAMPLES = examples()


@pytest.mark.parametrize("name", EXAMPLES)
def test_an_example_gives_what_it_says(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert doctest.DocTestRunner(verbose=False).run(EXAMPLES[name]).failed == 0


def test_help_shows_inherited_parameters_with_unit_and_default():
    text = " ".join(pydoc.render_doc(estimators.EKF6, renderer=pydoc.plaintext).replace("|", "").split())
    assert "Q_period (s; default None; > 0) The period at which `Q` was tuned." in text
    assert "tick_offset (s; default 0.0; >= 0) The time of the first tick" in text
    assert "linearise (default 'euler'; 'euler', 'midpoint', 'rk4') The method whose step" in text  # declared again


def test_a_users_block_gets_the_same_help_and_still_travels():
    class Lag(db.Block):
        """A lag."""

        time_constant: float = db.parameter(unit="s", doc="How slow it is.")

    @db.block
    def Fan(speed, *, k=2.0):
        """A fan."""
        return k * speed

    assert Lag.__doc__.startswith("A lag.\n\nParameters:\n    time_constant (s; required)\n        How slow it is.\n")
    assert Fan.__doc__.startswith("A fan.\n\nParameters:\n    k (default 2.0)\n")
    for cls in (Lag, Fan):
        before = cls.__doc__
        assert pickle.loads(cloudpickle.dumps(cls)).__doc__ == before
    assert vars(Lag)["__doc__"] == "A lag."  # nothing is put together until it is asked for


def test_exported_c_carries_each_parameters_meaning(tmp_path):
    class Scale(db.Block):
        factor: float = db.parameter(unit="V", doc="Ends */ no comment,\nand `opens` /* none.")
        u = db.Input("any", shape=())
        y = db.Output("any", shape=())

        def output(self, u):
            return self.factor * u

    header = diagrams.export_c(Scale(2.0), tmp_path, period=1e-3)[0].read_text("utf-8")
    assert "    /* Ends * / no comment, and opens / * none. */\n    estimator_real factor; /* V */\n" in header
