"""`fit` on signals that the default log is too coarse for."""

import numpy as np
import pytest

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks.studies._fitting import fit


def filtered_sine():
    """20 s of 50 Hz, which is logged about every 1 ms by default; and its closed form, with noise, at odd times."""
    d = db.Diagram()
    d.connect(d.add("sine", blocks.Sine(amplitude=1.0, frequency=50.0)).y, d.add("lag", blocks.LowPass(cutoff=30.0)).u)
    random = np.random.default_rng(0)
    t = np.sort(random.uniform(0, 20, 2000))
    phasor = 2 / (1 + 50j / 40)
    y = (phasor * np.exp(100j * np.pi * t)).imag - phasor.imag * np.exp(-80 * np.pi * t)
    return d, ["sine.amplitude", "lag.cutoff"], {"lag.y": (t, y + 0.01 * random.standard_normal(len(t)))}


def test_the_default_step_is_refined_until_it_does_not_matter():
    found = studies.fit(*filtered_sine())
    assert list(found.values.values()) == pytest.approx([2, 40], rel=0.002)
    assert found.notes == ()


def test_a_step_that_stays_too_coarse_is_warned_of(monkeypatch):
    monkeypatch.setitem(fit.__globals__, "_REFINEMENTS", 0)
    with pytest.warns(studies.RecordingWarning, match=r"every 0.00099\d* s is too coarse"):
        studies.fit(*filtered_sine())
