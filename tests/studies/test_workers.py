"""Studies on threads, on processes and on a real local cluster. Blocks are defined in functions, as in a notebook."""

import json
import os
import threading
import time

import numpy as np
import psutil
import pytest

import driveblocks as db
from driveblocks import blocks, studies
from driveblocks._cli import main
from driveblocks.studies._batch import workers

VARY = {"split.k": [1.0, 2.0, 3.0], "noise.std": studies.Uniform(0.5, 1)}


def noisy():
    class Split(db.Block):
        k: float = 1.0
        u = db.Input()
        z, a = db.Output(), db.Output()  # against the alphabet, which is how pickling would order them

        def output(self, u):
            return self.k * u, 0 * u

    @db.block
    def Square(u, *, offset=1.0):
        return u * u + offset

    d = db.Diagram(period=1e-3)
    d.connect(d.add("noise", blocks.WhiteNoise()).y, d.add("split", Split()).u)
    d.connect("split.z", d.add("square", Square()).u)
    return d


def sweep(pause=0.0, **options):
    def process(result):
        time.sleep(pause)
        return os.getpid()

    metrics = {"mean": lambda result: result["square.y"].values.mean(), "process": process}
    return studies.sweep(noisy(), VARY, samples=20, stop=1.0, metrics=metrics, **options)


@pytest.fixture(scope="module")
def alone():
    table = sweep(workers=1)
    assert table["mean"] == pytest.approx(1 + (table["split.k"] * table["noise.std"]) ** 2, rel=0.2)
    assert len(set(table["mean"])) == 60
    return table["mean"].tolist()


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    local["scheduler_kwargs"]["dashboard"] = False
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


def test_threads_give_the_same_results(alone):
    assert sweep(workers=5)["mean"].tolist() == alone


def test_idle_threads_hand_over_to_processes(alone, monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE", 0.05)
    table = sweep(0.02, workers=2)
    assert table["mean"].tolist() == alone
    others = set(table["process"]) - {os.getpid()}
    assert others
    assert not any(psutil.pid_exists(int(pid)) for pid in others)


def test_a_study_that_cannot_be_sent_stays_on_threads(monkeypatch):
    monkeypatch.setattr(workers, "_PATIENCE", 0.02)
    lock = threading.Lock()
    metrics = {"process": lambda result: time.sleep(0.01) or lock.locked() or os.getpid()}
    table = studies.sweep(noisy(), samples=40, stop=0.1, metrics=metrics, workers=2)
    assert set(table["process"]) == {os.getpid()}


def test_an_error_stops_the_other_threads_long_runs():
    def build(stop):
        return studies.Scenario("long", noisy(), stop)

    with pytest.raises(ZeroDivisionError):  # the second case alone would take hours
        studies.sweep(
            build, {"stop": [1, 1e9]}, metrics={"m": lambda result: 1 / 0}, run_options={"decimate": 10**9}, workers=2
        )


def test_a_cluster_survives_a_killed_worker(alone, client, tmp_path):
    out, killed, over = tmp_path / "sweep.csv", [], threading.Event()
    own = set(client.run(os.getpid).values())

    def kill_one():
        while not over.wait(0.01):
            if out.exists() and len(done := studies.Sweep.load(out)) >= 5:
                (victim,) = own & {int(done["process"][0])}
                psutil.Process(victim).kill()
                killed.append((victim, len(done)))
                return

    killer = threading.Thread(target=kill_one)
    killer.start()
    try:
        table = sweep(0.05, client=client, out=out)
    finally:
        over.set()
        killer.join()
    ((victim, finished),) = killed
    assert finished < 60
    assert victim in table["process"] and os.getpid() not in table["process"]
    assert table["mean"].tolist() == alone


def test_tune_and_compare_agree_on_a_cluster(client):
    def miss(result):
        return 0.1 + abs(result["square.y"].values.mean() - 5)

    options = {"parameters": "split.k", "metric": miss, "held_out": [], "evaluations": 20, "stop": 0.5}
    assert studies.tune(noisy(), client=client, **options) == studies.tune(noisy(), workers=1, **options)
    there, here = (studies.compare("ekf5", "speed-load-step", **where) for where in ({"client": client}, {}))
    assert there["rms_error"].tolist() == here["rms_error"].tolist()


def test_the_command_takes_a_schedulers_address(client, capsys):
    command, reports = ["sweep", "--estimator", "ekf5", "--vary", "plant.Rs=3:4:3", "--json"], []
    for where in (["--scheduler", client.scheduler.address], ["--workers", "1"]):
        assert main([*command, *where]) == 0
        reports.append(json.loads(capsys.readouterr().out))
    assert reports[0] == reports[1]
    assert np.ptp([row["rms_error"] for row in reports[0]["rows"]]) > 0


def test_what_cannot_reach_a_cluster_is_explained(client):
    lock = threading.Lock()
    with pytest.raises(db.DriveblocksError, match="cannot be sent"):
        studies.sweep(noisy(), samples=2, stop=1, metrics={"m": lambda result: lock.locked()}, client=client)
    with pytest.raises(db.DriveblocksError, match="Give only one"):
        sweep(client=client, workers=2)
