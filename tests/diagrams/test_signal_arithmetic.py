"""Sums and differences of signals, and the overview of a diagram that has no motor."""

import numpy as np
import pytest

import driveblocks as db

SPEED, TORQUE = db.Quantity("speed", "rad/s"), db.Quantity("torque", "N m")
T = np.arange(11) / 10


def test_signals_on_one_clock_combine_sample_by_sample():
    a, b = db.Signal("a", T, T**2, SPEED), db.Signal("b", T, 1 + T, SPEED)
    for found, wanted in [
        (a - b, T**2 - 1 - T),
        (a + b, T**2 + 1 + T),
        (a * b, T**2 * (1 + T)),
        (a / b, T**2 / (1 + T)),
        (2 - a, 2 - T**2),
        (3 / b, 3 / (1 + T)),
        (abs(-a - 1), T**2 + 1),
        (a - b.values, T**2 - 1 - T),
    ]:
        assert found.values == pytest.approx(wanted) and found.t is T
    assert ((a - b).name, (a - b).unit, (2 * (a - b)).name, (2 * a).unit) == ("a - b", "rad/s", "2 * (a - b)", "")
    assert type(b.values - a) is type(np.abs(a)) is np.ndarray


def test_two_clocks_meet_on_the_faster_over_the_time_that_both_cover():
    ramp = db.Signal("ramp", T, T)
    held = db.Signal("held", np.array([0.2, 0.4, 0.6]), np.array([0.2, 0.4, 0.6]), held=True)
    for difference in (ramp - held, -(held - ramp)):
        assert difference.t == pytest.approx([0.2, 0.3, 0.4, 0.5, 0.6, 0.7])
        assert difference.values == pytest.approx([0, 0.1] * 3)
    line = db.Signal("line", np.array([0.0, 0.5]), np.array([0.0, 1.0]))
    assert (line - ramp).values == pytest.approx(T[:6])


def test_a_scalar_scales_each_element_even_where_rows_and_elements_are_as_many():
    t = np.arange(3.0)
    vector, scalar = db.Signal("i", t, np.ones((3, 3)), frame="abc"), db.Signal("k", t, t)
    assert (vector * scalar).values.tolist() == [[0] * 3, [1] * 3, [2] * 3]
    assert (vector * [1, 2, 3]).values.tolist() == [[1, 2, 3]] * 3 and (vector * scalar).components == ("a", "b", "c")


@pytest.mark.parametrize(
    ("other", "message"),
    [
        (db.Signal("b", T, T, TORQUE), "rad/s and N m"),
        (db.Signal("b", T, T, db.Quantity("electrical speed", "rad/s")), "pole pairs"),
        (db.Signal("b", T + 5, T), "no time in common"),
        (np.ones(4), "do not fit"),
        (np.ones((11, 1)), "do not fit"),
    ],
)
def test_what_does_not_fit_is_refused(other, message):
    with pytest.raises(db.ParameterError, match=message):
        db.Signal("a", T, T, SPEED) - other


def test_an_overview_without_a_motor_keeps_every_signal_and_parts_small_from_large(tmp_path):
    signals = [db.Signal("w", T, T, SPEED), db.Signal("m", T, T, TORQUE)]
    signals += [db.Signal(name, T, size * T) for name, size in (("r", 1), ("u", 500), ("y", 1.2))]
    figure = db.Result(signals).plot(path=tmp_path / "plot.svg")
    assert [[line.get_label() for line in panel.lines] for panel in figure.axes] == [["w"], ["m"], ["r", "y"], ["u"]]
