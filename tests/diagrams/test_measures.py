"""Means, spectra and step figures against closed forms, and their warnings."""

import numpy as np
import pytest
from scipy import optimize, special
from wiring import add, chain, fed, turning

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams import MeasurementWarning, mean, rms, spectrum, step_figures, thd

pytestmark = pytest.mark.filterwarnings("error::driveblocks.diagrams.MeasurementWarning")


def sampled(formula, stop=0.2, step=1e-5, held=False):
    t = np.arange(round(stop / step) + 1) * step
    return db.Signal("x", t, formula(t), held=held)


def six_step(angle):
    poles = [np.sign(np.sin(angle - lag)) for lag in np.arange(3) * 2 * np.pi / 3]
    return poles[0] - np.mean(poles, axis=0)


@pytest.mark.parametrize(
    ("wave", "distortion"),
    [
        (lambda angle: np.sign(np.sin(angle)), np.sqrt(np.pi**2 / 8 - 1)),
        (lambda angle: np.arcsin(np.sin(angle)), np.sqrt(np.pi**4 / 96 - 1)),
        (lambda angle: angle % (2 * np.pi), np.sqrt(np.pi**2 / 6 - 1)),
        (six_step, np.sqrt(np.pi**2 / 9 - 1)),
    ],
    ids=["square", "triangle", "sawtooth", "six-step"],
)
def test_thd_matches_the_closed_forms(wave, distortion):
    found = spectrum(sampled(lambda t: wave(2 * np.pi * 47.3 * t + 0.4)))
    assert (found.fundamental, found.periods) == (pytest.approx(47.3, rel=1e-4), 9)
    assert found.thd == pytest.approx(distortion, rel=1e-3)


@pytest.mark.parametrize("seed", range(12))
def test_random_harmonics_are_found_in_any_window(seed):
    random = np.random.default_rng(seed)
    frequency, periods = random.uniform(5, 60), random.uniform(2.1, 12)
    sizes, phases = np.append([2.0, 3.0], random.uniform(0, 0.5, 6)), np.append(0, random.uniform(-3, 3, 7))
    x = sampled(
        lambda t: np.cos(2 * np.pi * frequency * np.outer(t, range(8)) + phases) @ sizes,
        0.1 + periods / frequency,
        1e-4,
    )
    found = spectrum(x, 0.1)
    assert found.fundamental == pytest.approx(frequency, rel=1e-5)
    np.testing.assert_allclose(found.harmonics[:8], sizes, atol=5e-4)
    assert found.phases[found.periods] == pytest.approx(phases[1], abs=1e-3)
    assert found.thd == pytest.approx(np.linalg.norm(sizes[2:]) / 3, rel=1e-3)
    assert (found.mean, found.rms) == pytest.approx((2, np.sqrt(4 + sizes[1:] @ sizes[1:] / 2)), rel=1e-4)
    assert thd(x, 0.1, highest=3) == pytest.approx(np.hypot(*sizes[2:4]) / 3, rel=2e-3)


def test_a_pure_sine_has_no_distortion_and_what_lies_between_harmonics_counts():
    assert thd(sampled(lambda t: np.sin(200 * t), step=1e-3)) < 1e-6
    assert thd(sampled(lambda t: np.sin(200 * t) + 0.01 * np.sin(4321 * t))) == pytest.approx(0.01, rel=1e-3)


def test_mean_and_rms_count_time_and_not_samples():
    uneven = db.Signal("x", np.array([0, 1, 1, 1.001, 1.002, 4.0]), np.array([2, 2, -1, -1, -1, -1.0]))
    assert (mean(uneven), rms(uneven), mean(uneven, 0.5, 2), mean(uneven, 0, 1)) == pytest.approx(
        (-0.25, 1.75**0.5, 0, 2)
    )
    stairs = db.Signal("x", np.arange(3.0), np.array([[1, 0], [3, 4], [99, 99.0]]), held=True)
    np.testing.assert_allclose([mean(stairs), rms(stairs, 0.5)], [[2, 2], np.sqrt([19 / 3, 32 / 3])])


def test_a_log_with_events_has_its_edges_in_place():
    square = chain(s=blocks.Sine(1.0, 7.3), b=blocks.Relay(0.1, -0.1, 1.0, -1.0)).run(1.0, step=1e-3)["b.y"]
    assert np.ptp(np.diff(square.t)) > 1e-4
    assert thd(square, 0.1) == pytest.approx(np.sqrt(np.pi**2 / 8 - 1), rel=1e-3)


@pytest.fixture(scope="module")
def pwm():
    d = fed(blocks.Inverter(600.0, "pwm", 2000), duty=turning(0.4, 23.0, 3, offset=0.5, period=5e-4))
    add(d, "current", blocks.TransferFunction([1], [0.008, 1]), u="b.voltage")
    return d


def test_a_pwm_voltage_has_the_distortion_and_sidebands_of_the_textbook(pwm):
    found = spectrum(pwm.run(0.1, step=1e-6)["b.voltage"])
    assert found.fundamental == pytest.approx(23, rel=1e-3)
    np.testing.assert_allclose(found.harmonics[1], 240, rtol=2e-3)
    np.testing.assert_allclose(found.thd, np.sqrt(8 / (np.sqrt(3) * np.pi * 0.8) - 1), rtol=3e-3)
    group = np.linalg.norm(found.amplitudes[abs(found.frequencies - 2000) < 400, 0])
    assert group == pytest.approx(np.sqrt(2) * 1200 / np.pi * special.jv(2, 0.4 * np.pi), rel=0.01)


def test_ripple_that_falls_between_the_samples_is_warned_of_even_after_saving(pwm, tmp_path):
    pwm.run(0.3).save(tmp_path / "run.npz")
    result = db.Result.load(tmp_path / "run.npz")
    with pytest.warns(MeasurementWarning, match="ripple of switching at 2000 Hz.*step=2e-06"):
        thd(2 * result["current.y"].between(0.1, 0.3))
    with pytest.warns(MeasurementWarning, match="rms is too low"):
        rms(result["b.voltage"])
    assert (thd(result["current.y"], 0.1, highest=13) < 1e-3).all()
    exact = mean(pwm.run(0.01, step=1e-6)["b.voltage"])
    np.testing.assert_allclose(mean(result["b.voltage"], 0, 0.01), exact, atol=0.5)


def test_a_source_that_the_log_aliases_is_warned_of_though_its_samples_look_calm():
    calm = chain(b=blocks.Sine(1.0, 1000.0, 1.0)).run(0.1, step=1e-3)["b.y"]
    with pytest.warns(MeasurementWarning, match="repeats too fast"):
        assert mean(calm) == pytest.approx(np.sin(1.0))


def second_order(damping, rate=50.0):
    ringing = rate * np.sqrt(1 - damping**2)
    return lambda t: 1 - np.exp(-damping * rate * t) * np.sin(ringing * t + np.arccos(damping)) * rate / ringing


@pytest.mark.parametrize("damping", [0.2, 0.5, 0.7])
def test_step_figures_of_a_second_order_system(damping):
    system = blocks.TransferFunction([2500], [1, 100 * damping, 2500])
    d = chain(step=blocks.Step(0.1, -3.0), b=system)
    found, exact = step_figures(5 + d.run(2.0, step=1e-3)["b.y"], 0.1), second_order(damping)
    peak_time = np.pi / (50 * np.sqrt(1 - damping**2))
    ten, ninety = (optimize.brentq(lambda t, y=y: exact(t) - y, 0, peak_time) for y in (0.1, 0.9))
    t = np.linspace(0, 1, 100_001)
    assert (found.initial, found.final, found.undershoot) == pytest.approx((5, 2, 0), abs=1e-6)
    assert found.overshoot == pytest.approx(np.exp(-np.pi * damping / np.sqrt(1 - damping**2)), abs=1e-5)
    assert found.peak == pytest.approx(2 - 3 * found.overshoot)
    assert (found.peak_time, found.rise_time) == pytest.approx((peak_time, ninety - ten), rel=1e-3)
    assert found.settling_time == pytest.approx(t[abs(exact(t) - 1) > 0.02][-1], rel=1e-3)


def test_step_figures_of_lags_of_a_jump_and_of_a_wrong_way_start():
    lags = step_figures(sampled(lambda t: 1 - np.exp(-np.outer(t, [100, 200]))), band=0.05, rise=(0.05, 0.95))
    np.testing.assert_allclose(
        [lags.rise_time, lags.settling_time], np.outer(np.log([19, 20]), [0.01, 0.005]), rtol=1e-5
    )
    assert (lags.overshoot < 1e-6).all()
    wrong_way = step_figures(sampled(lambda t: 1 - np.exp(-t) * (1 + 2 * t), 30, 1e-2))  # (1 - s) / (1 + s)^2
    assert wrong_way.undershoot == pytest.approx(2 * np.exp(-0.5) - 1, rel=1e-5)
    jump = step_figures(sampled(lambda t: 3.0 * (t >= 1), 4, 0.5, held=True), 1)
    assert (jump.initial, jump.final, jump.rise_time, jump.settling_time) == (0, 3, 0, 0)


NOISE = np.random.default_rng(0).standard_normal(2001)


@pytest.mark.parametrize(
    ("measure", "signal", "message"),
    [
        (thd, sampled(lambda t: np.sin(1000 * t), step=1e-3), "only 6.3 samples"),
        (lambda x: thd(x, highest=40), sampled(lambda t: np.sin(314 * t), step=1e-3), "cannot show order 40"),
        (thd, sampled(lambda t: np.sin(100 * t) + 0.1 * np.sin(9000 * t), step=1e-3), "noise or aliased"),
        (thd, sampled(lambda t: np.sin(300 * t + 40 * t**2)), "not steady"),
        (thd, sampled(lambda t: (1 + t) * np.sin(300 * t)), "not steady"),
        (thd, sampled(lambda t: np.diff(NOISE, prepend=0), 2, 1e-3, held=True), "no line stands out|samples"),
        (rms, sampled(lambda t: np.sin(1000 * t), step=1e-3), "rms may be off"),
        (mean, sampled(lambda t: 1.0 * (abs(t - 0.101) < 4e-4), step=1e-3), "every other sample"),
        (step_figures, sampled(lambda t: 1 - np.exp(-700 * t), step=1e-3), "rises within"),
        (step_figures, sampled(lambda t: 1 - np.exp(-10 * t)), "not settled"),
        (lambda x: step_figures(x, final=1.1), sampled(lambda t: 1 - np.exp(-100 * t)), "not settled"),
    ],
)
def test_a_doubtful_figure_is_warned_of_at_the_callers_line(measure, signal, message):
    with pytest.warns(MeasurementWarning, match=message) as caught:
        measure(signal)
    assert {each.filename for each in caught} == {__file__}


SINE = sampled(lambda t: np.sin(300 * t), step=1e-4)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: mean(np.ones(5)), r"Signal\(name, t, values\)"),
        (lambda: rms(SINE, 3.0), "leaves nothing"),
        (lambda: rms(SINE, "end"), "time in s"),
        (lambda: mean(sampled(lambda t: np.where(t > 0.1, np.nan, t))), "missing or infinite at 0.1"),
        (lambda: thd(SINE, 0.0, 0.03), "does not repeat twice"),
        (lambda: thd(sampled(np.ones_like)), "does not repeat twice"),
        (lambda: thd(sampled(lambda t: t)), "does not repeat twice"),
        (lambda: thd(SINE, fundamental=1), "whole period"),
        (lambda: thd(SINE, fundamental=-50), "positive"),
        (lambda: thd(SINE, highest=2.5), "whole number"),
        (lambda: step_figures(sampled(np.ones_like)), "makes no step"),
        (lambda: step_figures(SINE, band=2), "share of the step"),
        (lambda: step_figures(SINE, rise=(10, 90)), "shares of the step"),
        (lambda: step_figures(SINE, final=[1, 2]), "final must be"),
    ],
)
def test_wrong_questions_are_explained(call, message):
    with pytest.raises(db.ParameterError, match=message):
        call()


def test_a_spectrum_is_plotted(tmp_path):
    figure = spectrum(sampled(lambda t: six_step(300 * t + 0.1))).plot(tmp_path / "lines.svg")
    assert "THD 31." in figure.axes[0].get_legend().get_texts()[0].get_text()
