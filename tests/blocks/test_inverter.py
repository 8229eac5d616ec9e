"""Modulation, the bridge, filters and sensors against closed forms and scipy."""

import numpy as np
import pytest
from scipy import signal
from wiring import add, chain, fed, turning

import driveblocks as db
from driveblocks import blocks

CARRIER = 4000.0


def mean_voltage(model, duty, current, **options):
    """Over each carrier period."""
    d = fed(blocks.Inverter(600, model, CARRIER, **options), duty=duty, **({"current": current} if options else {}))
    add(d, "area", blocks.Integrator(), u="b.voltage")
    return np.diff(d.run(0.02, step=1 / CARRIER)["area.y"].values, axis=0) * CARRIER


@pytest.mark.parametrize("options", [{}, {"dead_time": 3e-6, "device_drop": 1.5}])
def test_switched_and_averaged_give_one_mean(options):
    duty, current = (
        turning(0.53, 50, 3, offset=0.5, period=1 / CARRIER),
        turning(5.0, 70, 3, offset=0.01, period=1 / CARRIER),
    )
    options = options and options | {"current_band": 1e-3}
    np.testing.assert_allclose(
        *(mean_voltage(model, duty, current, **options) for model in ("pwm", "average")), atol=1e-8
    )


def test_double_update_gives_the_mean_of_both_halves():
    duty = turning(0.4, 50, 3, offset=0.5, period=0.5 / CARRIER)
    np.testing.assert_allclose(*(mean_voltage(model, duty, None) for model in ("pwm", "average")), atol=1e-8)


@pytest.mark.parametrize("model", ["pwm", "average"])
def test_dead_time_error_has_its_closed_form(model):
    lost = 2e-6 * CARRIER * 600 + 1.0
    voltage = mean_voltage(model, [0.5, 0.5, 0.5], [2, -1, -1], dead_time=2e-6, device_drop=1.0)
    np.testing.assert_allclose(voltage[1], lost * np.array([-4, 2, 2]) / 3)


def test_edges_fall_at_their_exact_times():
    d = fed(blocks.Inverter(3, "pwm", 1.0), duty=[0.123456789, 0, 0])
    add(d, "area", blocks.Integrator(), u="b.voltage")
    area = d.run(1.0, step=0.25)["area.y"].values[:, 0]
    np.testing.assert_allclose(area, 0.123456789 * np.array([0, 0, 1, 2, 2]), atol=1e-15)


def fundamental(modulator, size):
    result = fed(modulator.replace(period=1e-4), voltage=turning(size, 1.0)).run(1.0)
    applied = result["b.applied_voltage"]
    return abs(np.mean((applied.values @ [1, 1j] * np.exp(-2j * np.pi * applied.t))[:-1])), result["b.duty"].values


@pytest.mark.parametrize(("method", "reach"), [("sine", 0.5), ("space-vector", 3**-0.5)])
def test_modulation_is_linear_to_its_limit_and_overmodulation_to_six_step(method, reach):
    plain, over = blocks.Modulator(1.0, method), blocks.Modulator(1.0, method, True)
    assert fundamental(plain, reach)[0] == pytest.approx(reach)
    assert fundamental(plain, 1.05 * reach)[0] < 1.04 * reach
    for size in np.linspace(0.3, 2 / np.pi, 12):
        assert fundamental(over, size)[0] == pytest.approx(size, rel=1e-3)
    size, duty = fundamental(over, 0.7)
    assert size == pytest.approx(2 / np.pi, rel=1e-3)
    assert np.isin(duty, (0, 1)).mean() > 0.999


def test_compensation_cancels_dead_time():
    d = fed(blocks.DeadTimeCompensation(2e-6 * CARRIER), duty=[0.6, 0.5, 0.4], current=[2.0, 0.0])
    add(d, "abc", blocks.InverseClarke(), u="current.y")
    add(d, "bridge", blocks.Inverter(600, frequency=CARRIER, dead_time=2e-6), duty="b.duty", current="abc.y")
    np.testing.assert_allclose(d.run(0.01)["bridge.voltage"].values[0], [60, 0, -60], atol=1e-10)


@pytest.mark.parametrize("order", [1, 2, 5, 8])
@pytest.mark.parametrize("kind", ["butterworth", "bessel"])
def test_filters_follow_scipy(kind, order):
    design = signal.butter if kind == "butterworth" else lambda *a, **k: signal.bessel(*a, norm="mag", **k)
    system, block = design(order, 2 * np.pi, analog=True), blocks.AntialiasingFilter(1.0, order, kind)
    y = fed(block, u=1.0).run(3.0, step=0.01)["b.y"]
    np.testing.assert_allclose(y.values, signal.step(system, T=y.t)[1], atol=1e-6)
    assert block.delay == pytest.approx(-np.angle(signal.freqs(*system, [1e-4])[1][0]) / 1e-4)


def test_the_matched_filter_gives_the_analogue_one_s_mean():
    analogue = blocks.AntialiasingFilter(800, 3)
    d = chain(n=blocks.WhiteNoise([1, 1], period=250e-6), f=analogue, area=blocks.Integrator())
    add(d, "model", blocks.MatchedFilter(analogue), u="n.y")
    result = d.run(0.02, tolerance=1e-11)
    np.testing.assert_allclose(
        result["model.y"].values[:-1], np.diff(result["area.y"].values, axis=0) / 250e-6, atol=1e-8
    )


def test_sensor_errors():
    def read(u, **options):
        return fed(blocks.Sensor(period=1e-3, **options), u=u).run(10.0)["b.y"].values

    np.testing.assert_allclose(read([1, 2, 3], offset=[0.1, 0, 0], gain_error=0.5)[0], [1.6, 3, 4.5])
    assert read([9, -9, 0.26, 0.24], limit=2, bits=3)[0].tolist() == [1.5, -2, 0.5, 0]
    assert read([1, 2, 50], phases=2)[0].tolist() == [1, 2, -3]
    np.testing.assert_allclose(np.cov(read([0, 0], noise=[0.1, 0.2]).T), np.diag([0.01, 0.04]), atol=1.5e-3)
    with pytest.raises(db.ParameterError, match="limit"):
        blocks.Sensor(bits=12)


def test_an_encoder_counts_whole_edges_and_is_right_on_average():
    speed = fed(blocks.Encoder(100, 4, period=1e-3), angle=blocks.Ramp(10.0)).run(10.0)["b.speed"].values[4:]
    quantum = 2 * np.pi / 400 / 4e-3
    assert set(np.round(speed / quantum, 6)) == {2, 3}
    assert speed.mean() == pytest.approx(10, rel=1e-3)


def test_faults_come_and_go_on_time():
    for kind, during in (("pulse", [3, 2]), ("dropout", [0, 2])):
        y = fed(blocks.Fault(0.2, 0.2, kind, [1, 0], period=0.1), u=[2, 2]).run(0.4)["b.y"].values
        assert y.tolist() == [[2, 2], [2, 2], during, during, [2, 2]]
