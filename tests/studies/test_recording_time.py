"""A recording's time base: gaps, jitter and missing stamps."""

import numpy as np
import pytest
from recordings import PERIOD, TEXTS, assert_right, data, lines, waves, without_time

import driveblocks as db
from driveblocks.studies import Recording, RecordingWarning

pytestmark = pytest.mark.filterwarnings("error::driveblocks.studies.RecordingWarning")


def test_gaps(load):
    text = lines()
    with pytest.raises(db.FileError, match=r"line 101: there is a gap in time, from 0.01225 to 0.014875 s"):
        load(text[:100] + text[120:])
    assert_right(load(text[:100] + text[120:], stop=0.013), rows=99)
    assert len(load(text[:100] + text[120:], start=0.013)) == 41
    with pytest.warns(RecordingWarning, match="line 101: there is a gap.*bridged"):
        assert_right(load(text[:100] + text[101:]), tolerance=1e-3)
    with pytest.warns(RecordingWarning, match="line 101: the time 0.01225 s repeats"):
        assert_right(load(text[:100] + text[99:]))
    indexed = TEXTS["index and increment"]
    with pytest.raises(db.FileError, match="gap in time"):
        load(indexed[:100] + indexed[120:])


@pytest.mark.parametrize("kind", ["uniform", "normal", "0.1 ms", "1 ms", "single", "epoch"])
def test_inexact_stamps_of_even_samples(kind):
    d, random = data(np.arange(8000) * PERIOD), np.random.default_rng(1)
    t = d["t"]
    d["t"] = {
        "uniform": t + PERIOD * random.uniform(-0.3, 0.3, 8000),
        "normal": t + PERIOD * random.normal(0, 0.1, 8000),
        "0.1 ms": t.round(4),
        "1 ms": np.floor(t * 1e3 + 1e-6) / 1e3,
        "single": (t + 100).astype(np.float32),
        "epoch": t + 1.7e9,
    }[kind]
    assert_right(Recording(d), 8000, start=d["t"][0])
    with pytest.raises(db.FileError, match="row 3001: there is a gap"):
        Recording({name: np.delete(values, slice(3000, 3100)) for name, values in d.items()})


@pytest.mark.parametrize("kind", ["jitter", "variable step", "change of rate"])
def test_samples_that_are_truly_uneven_are_resampled(kind):
    random = np.random.default_rng(2)
    steps = {
        "jitter": np.diff(np.arange(2001) + random.uniform(-0.3, 0.3, 2001)),
        "variable step": random.uniform(0.05, 2, 2000),
        "change of rate": np.repeat([1.0, 1.2], 1000),
    }[kind]
    recording = Recording(data(np.cumsum(steps) * PERIOD))
    assert abs(recording.current @ [1, 1j] - waves(recording.t)[1]).max() < 7e-3
    assert abs(recording.voltage @ [1, 1j] - waves(recording.t)[0])[1:-1].max() < 5


def test_no_time_asks_for_a_period(load):
    with pytest.raises(db.FileError, match="--period"):
        load(lines(without_time()))
    assert_right(load(lines(without_time()), period=PERIOD))
