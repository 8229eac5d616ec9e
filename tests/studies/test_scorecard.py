"""The scorecard. It mostly runs the cheap observers, since the study is what is on test."""

import json

import numpy as np
import pytest

import driveblocks as db
from driveblocks import estimators, studies
from driveblocks._cli import main
from driveblocks.studies._drives import rough

OBSERVER = "reduced-order-observer"


@pytest.fixture(scope="module")
def card():
    return studies.scorecard(OBSERVER, drives=12, per_source=1, workers=1)


def test_it_grades_by_test_and_by_source(card):
    sources = {"all", "none", "inverter", "offset", "gain", "saturation", "core_loss", "Rs", "Lm", "leakage", "inertia"}
    assert set(card["source"]) == sources
    assert set(card["test"]) == set(rough.TESTS)
    errors = np.sort(card["rms_error"][card["source"] == "all"])
    assert card.grade() == (12, np.isinf(errors).sum(), errors[6], errors[11])
    assert list(card["status"] == "lost") == list(np.isinf(card["rms_error"])) == list(card["message"] != "")
    assert card.grade("generating", "none").median < card.grade("generating", "Rs").median / 3
    assert set(card["Lm"][card["source"] == "Rs"]) == {1.0}
    assert f"loses {card.grade().lost} of 12 drives" in str(card)
    with pytest.raises(db.ParameterError, match="Its sources are all, none"):
        card.grade(source="Rr")


def test_an_encoder_loses_nothing_and_a_dead_estimate_everything():
    class Stuck(estimators.ReducedOrderObserver):
        def _estimate(self, z, inputs):
            return super()._estimate(z, inputs) | {"speed": 40.0}

    assert studies.scorecard("current-model", drives=6, per_source=0, workers=1).grade()[:3] == (6, 0, pytest.approx(0))
    assert studies.scorecard(Stuck, drives=2, per_source=0, workers=1).grade().lost == 2


def test_a_wrong_rr_costs_its_share_of_the_slip(motor):
    none = dict.fromkeys(("dead_time", "offset", "gain", "noise", "saturation", "core_loss", "Rs", "Lm", "leakage"), 0)
    errors = none | {"least_inertia": 1, "most_inertia": 1, "Rr": 0.3}
    first = next(iter(studies.scorecard(OBSERVER, drives=1, per_source=0, errors=errors)))
    slip = motor.Rr * 14.6 / (3 * motor.base.flux**2) / 2  # the reversal is under rated load
    assert first["rms_error"] == pytest.approx(100 * abs(first["Rr"] - 1) * slip / motor.base.speed, rel=0.1)


def test_the_draws_depend_on_the_seed_alone_and_each_motor_meets_each_test(card, motor):
    again = studies.scorecard(OBSERVER, drives=3, per_source=0, workers=2)
    assert list(again["rms_error"]) == list(card["rms_error"][:3])
    assert studies.scorecard(OBSERVER, drives=1, per_source=0, seed=2)["Rs"][0] != card["Rs"][0]
    pair = studies.scorecard(OBSERVER, [motor, motor.replace(Rs=3.0)], drives=12, per_source=0)
    assert len({(row["motor"], row["test"]) for row in pair}) == 12


def test_a_tuning_applies(card):
    slow = studies.Tuning({"estimator.bandwidth": 30.0}, OBSERVER)
    by_tuning, by_function = (
        list(studies.scorecard(each, drives=2, per_source=0)["rms_error"])
        for each in (slow, lambda motor: estimators.ReducedOrderObserver(motor, 30.0))
    )
    assert by_tuning == by_function != list(card["rms_error"][:2])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"drives": 0}, "drives"),
        ({"drives": 10**9}, "too many"),
        ({"errors": {"ofset": 0.1}}, "Did you mean 'offset'"),
        ({"errors": {"Rs": 20}}, "Rs must be at most 0.9"),
        ({"errors": [1]}, "errors must be a dict"),
        ({"options": {"dead_time": 1e-6}}, "sets dead_time itself"),
        ({"options": {"inverterr": "pwm"}}, "no option 'inverterr'"),
        ({"motor": []}, "no motor"),
        ({"motor": db.Motor.load("yin-1100w").replace(inertia=None)}, "inertia"),
        ({"estimator": "robust"}, "no estimator 'robust'"),
        ({"estimator": estimators.MRAS(db.Motor.load("rotor-resistance-50nm"))}, "made for another motor"),
    ],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(db.ParameterError, match=message):
        studies.scorecard(**arguments)


def test_the_command_scores_a_user_s_own_estimator(card, tmp_path, capsys):
    script, table, picture = (tmp_path / name for name in ("mine.py", "runs.csv", "card.png"))
    script.write_text(
        "from driveblocks import estimators\n\n\ndef mine(motor):\n    return estimators.ReducedOrderObserver(motor)\n"
    )
    command = ["scorecard", "--estimator", f"{script}:mine", "--drives", "2", "--per-source", "1", "--workers", "1"]
    assert main([*command, "--json", "--out", str(table), "--plot", str(picture)]) == 0
    report = json.loads(capsys.readouterr().out)
    assert report["runs"] == 2
    assert report["rows"][1]["Rs"] == card["Rs"][1]
    assert len(table.read_text().splitlines()) == 1 + len(report["rows"])
    assert picture.stat().st_size > 5000
    assert main(["scorecard", "--error", "offset=x"]) == 1
    assert "offset must be a number" in capsys.readouterr().err
