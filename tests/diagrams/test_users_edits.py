"""Results and motors after a spreadsheet or an editor has saved them again."""

from pathlib import Path

import lab_files
import pytest

import driveblocks as db

MOTOR = (Path(__file__).parents[1] / "data" / "motor-format-1.toml").read_text("utf-8")


def test_a_result_keeps_negative_numbers_in_brackets(tmp_path):
    path = tmp_path / "result.csv"
    path.write_text("t,motor.speed,motor.torque\n0,0,(1.5)\n0.1,1,(2.5)\n0.2,2-,3.5\n")
    result = db.Result.load(path)
    assert result["motor.torque"].values.tolist() == [-1.5, -2.5, 3.5]
    assert result["motor.speed"].values.tolist() == [0, 1, -2]


def test_a_result_says_which_column_it_leaves_out(tmp_path):
    path = tmp_path / "result.csv"
    path.write_text("t,motor.speed,motor.torque\n0,0,$1.5\n0.1,1,$2.5\n0.2,2,$3.5\n")
    with pytest.warns(UserWarning, match="'motor.torque' is left out"):
        assert list(db.Result.load(path)) == ["motor.speed"]


def test_a_result_saved_as_a_workbook(tmp_path):
    pytest.importorskip("python_calamine")
    lab_files.write_xlsx(tmp_path / "result.xlsx", {"t": [0, 0.1, 0.2], "motor.speed": [0, 1e-9, 2]})
    assert db.Result.load(tmp_path / "result.xlsx")["motor.speed"].values.tolist() == [0, 1e-9, 2]


def test_only_a_newer_format_is_told_to_upgrade(tmp_path):
    def load(version):
        (tmp_path / "motor.toml").write_text(MOTOR.replace("format = 1", f"format = {version}"), "utf-8")
        return db.Motor.load(tmp_path / "motor.toml")

    assert load('"1"') == load("1.0") == load(1)
    for version in ('"one"', 0, "true", 1.5):
        with pytest.raises(db.FileError, match="no format's number. Write `format = "):
            load(version)
    for version in (99, '"99"'):
        with pytest.raises(db.FileError, match="Upgrade"):
            load(version)


@pytest.mark.filterwarnings("error")
def test_a_name_in_a_legacy_code_page_is_warned_of_but_a_comment_is_not(motor, tmp_path):
    path = tmp_path / "motor.toml"
    motor.replace(name="NAME").save(path)
    text = path.read_text("utf-8")
    path.write_text("# Стенд\n" + text, "cp1251")
    assert db.Motor.load(path).name == "NAME"
    path.write_text(text.replace("NAME", "Стенд"), "cp1251")
    with pytest.warns(UserWarning, match="Windows-1252.*save it as UTF-8"):
        db.Motor.load(path)


def test_a_path_that_is_no_text_is_refused():
    d = db.Diagram()
    node = d.add("c", db.blocks.Constant(1.0))
    edits = [d.get, d.remove, lambda path: d.set(path, 2.0), lambda path: d.replace(path, db.blocks.Time())]
    for edit in [*edits, lambda path: d.start().set(path, 2.0)]:
        for path in (3, None, node):
            with pytest.raises(db.ParameterError, match="named by one text"):
                edit(path)
