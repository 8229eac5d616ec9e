"""Output to a pipe that lacks characters, as on Windows."""

import io
import json
import sys

import numpy as np
import pytest

from driveblocks._cli import main


def printed(monkeypatch, encoding, *arguments):
    pipe = io.TextIOWrapper(io.BytesIO(), encoding)
    monkeypatch.setattr(sys, "stdout", pipe)
    monkeypatch.setattr(sys, "stderr", pipe)
    status = main(list(map(str, arguments)))
    pipe.flush()
    return status, pipe.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_reports_errors_and_json_survive(monkeypatch, tmp_path, encoding):
    w, path = 314e-4 * np.arange(2000), tmp_path / "電機.csv"
    rows = np.c_[w / 314, 300 * np.cos(w), 300 * np.sin(w), 4 * np.cos(w - 1.4), 4 * np.sin(w - 1.4)]
    np.savetxt(path, rows, delimiter=",", header="t,u_α,u_β,i_α,i_β", comments="", encoding="utf-8")
    replay = ("replay", path, "--motor", "motulator-2200w", "--estimator", "ekf5")
    status, text = printed(monkeypatch, encoding, *replay)
    assert status == 0 and "u_alpha" in text
    text = printed(monkeypatch, encoding, *replay, "--json")[1]
    assert "電機" in str(json.JSONDecoder().raw_decode(text[text.index("{") :])[0])
    status, text = printed(monkeypatch, encoding, "run", "Ω\udcff")
    assert status == 1 and "Omega" in text
