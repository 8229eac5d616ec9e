"""A damaged recording gives the right data or a message."""

import warnings

import numpy as np
import pytest
from recordings import PERIOD, ROWS, TEXTS, assert_right, data, lines, waves, write_v73
from scipy.io import savemat

import driveblocks as db
from driveblocks.studies import Recording, RecordingWarning

pytestmark = pytest.mark.filterwarnings("error::driveblocks.studies.RecordingWarning")


@pytest.mark.parametrize("line", [2, 3, 80])
@pytest.mark.parametrize(
    "damage", [lambda s: s.replace(".", "x", 2), lambda s: s + ",1", lambda s: s[:30], lambda s: "at 0" + s[8:]]
)
def test_a_damaged_line_is_named(load, line, damage):
    text = lines()
    text[line - 1] = damage(text[line - 1])
    with pytest.raises(db.FileError, match=f"line {line}:"):
        load(text)


def test_a_cut_last_line_or_a_footer_is_reported(load):
    for last in ("0.02,1.5,", "End of data"):
        with pytest.warns(RecordingWarning, match="line 162.*read up to there"):
            assert_right(load([*lines(), last]))


def test_a_spreadsheet_error_in_the_first_row_is_no_comment(load):
    text = lines()
    text[1] = "#DIV/0!" + text[1][8:]
    with pytest.warns(RecordingWarning, match="only line 3 to line 161 are used"):
        assert len(load(text)) == ROWS - 1


def test_missing_values(load):
    d = data()
    d["u_b"][50:52], d["i_a"][70] = np.nan, 9.9e37
    with pytest.warns(RecordingWarning) as caught:
        recording = load([line.replace("nan", "") for line in lines(d)])
    assert ["line 52: 'u_b'" in str(caught[0].message), "line 72: 'i_a'" in str(caught[1].message)] == [True, True]
    assert abs(recording.voltage @ [1, 1j] - waves(d["t"])[0]).max() < 2
    assert np.flatnonzero(np.isnan(recording.current).any(axis=1)).tolist() == [70]
    d["u_b"][50:70] = np.nan
    with pytest.raises(db.FileError, match="row 51: 'u_b' has no value for 20 rows"):
        Recording(d)


def outcome(load, content):
    """The recording, or None after an error or a warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            recording = load(content)
            _ = recording.voltage, recording.current
        except db.DriveblocksError:
            return None
    assert all(warning.category is RecordingWarning for warning in caught), caught[0]
    return None if caught else recording


def test_damaged_text_gives_the_right_data_or_a_message(load):
    """No reader can tell a changed digit, so the damage is of every other kind."""
    random, outcomes = np.random.default_rng(3), []
    for _ in range(120):
        text = list(TEXTS[random.choice(["tabs", "semicolons and decimal commas", "units row", "text column"])][:42])
        rows, n = 41 - (text[1][0] == "s"), random.choice([random.integers(2, 41), 2, 40])
        at, separator = random.integers(len(text[n])), text[0][1]
        cells = text[n].split(separator)
        text[n : n + 1] = [
            [text[n][:at] + random.choice(list('x\0?"é')) + text[n][at:]],
            [text[n][:at] + separator + text[n][at:]],
            [text[n][:at], text[n][at:]],
            [separator.join(np.delete(cells, random.integers(8)))],
            [text[n] + text[n]],
            [text[n], text[0]],
            [text[n], text[n]],
            [],
        ][random.integers(8)]
        outcomes.append(recording := outcome(load, text))
        if recording and len(text) == 41 and n == 2 and rows == 40:
            assert recording.t[0] == PERIOD  # the first row is gone, and has left no gap
        elif recording:
            assert_right(recording, rows)
    assert 0 < outcomes.count(None) < len(outcomes)


@pytest.mark.parametrize("kind", ["npz", "compressed mat", "mat", "v7.3"])
def test_damaged_binary_files_give_the_right_data_or_a_message(load, tmp_path, kind):
    """Plain MAT files have no checksum, so there only their being cut short can always be told."""
    path, random = tmp_path / "whole", np.random.default_rng(4)
    small = data(np.arange(12) * PERIOD)
    with open(path, "wb") as file:
        np.savez(file, **small) if kind == "npz" else savemat(file, {"run": small}, do_compression=kind != "mat")
    if kind == "v7.3":
        write_v73(path, small)
    whole, refused = path.read_bytes(), 0
    for trial in range(60):
        content = bytearray(whole)
        if trial % 3:
            content[random.integers(len(whole))] ^= 1 << random.integers(8)
        else:
            del content[random.integers(len(whole)) :]
        recording = outcome(load, bytes(content))
        refused += recording is None
        if recording and (trial % 3 == 0 or kind in ("npz", "compressed mat")):
            assert_right(recording, 12)
    assert refused >= 20
