"""CPU seconds per simulated second of speed-load-step, ours beside the other simulators'.

    python benchmarks/speed.py [--peers PYTHON]

--peers names a Python of 3.12 or later; the peers are installed from PyPI into a throwaway environment.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

from timing import cpu_seconds, verdict

from driveblocks import studies

PEERS = ["motulator==0.18.*", "motulator-export==0.11.*", "pathsim==0.32.*", "bdsim==1.5.*", "jaxonomy==3.4.*"]
SCRIPTS = Path(__file__).parent / "peers"


def output_of(*command):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def peers(python):
    with tempfile.TemporaryDirectory() as folder:
        output_of(python, "-m", "venv", folder)
        inside = Path(folder, "Scripts" if os.name == "nt" else "bin", "python")
        output_of(inside, "-m", "pip", "install", "--quiet", *PEERS)
        rows = json.loads(output_of(inside, SCRIPTS / "measure.py"))
        words = output_of(inside, SCRIPTS / "in_jax.py", "--jaxonomy").split()
        return rows | {"jaxonomy": [(float(words[-1]), float(words[words.index("at") + 1]))]}


def ours(estimator, **options):
    """The whole `run` call with default logging, once compiled."""
    scenario = studies.scenario("speed-load-step", estimator=estimator, **options)
    speed = scenario.run()["motor.speed"].values[-1]
    return cpu_seconds(scenario.run, 200) / scenario.stop, speed


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--peers", metavar="PYTHON")
    arguments = parser.parse_args()
    rows = peers(arguments.peers) if arguments.peers else {}
    for name in ("robust-ekf", "ekf6"):  # motulator's carrier, too, has two samples to a period
        rows[f"driveblocks, {name}"] = [ours(name), ours(name, inverter="pwm", double_update=True)]
    rows["driveblocks, ekf6, single update"] = [None, ours("ekf6", inverter="pwm")]
    print("| | averaged | PWM |\n|---|---|---|")
    for name, cells in rows.items():
        shown = (f"{cell[0]:.3g} (ends at {cell[1]:.1f} rad/s)" if cell else "" for cell in cells)
        print(f"| {name} | {' | '.join(shown)} |")
    own = [cost for cost, _ in rows["driveblocks, ekf6"]]
    for name, cells in rows.items():
        for kind, cost, cell in zip(("averaged", "PWM"), own, cells, strict=False):
            if "C stepping" in name or name.startswith("motulator "):
                least = 2 if "C stepping" in name else 1000
                verdict(f"{kind}, times faster than {name}", cell[0] / cost, least=least)
    floor = min(float(output_of(sys.executable, SCRIPTS / "floor.py").split()[-1]) for _ in range(7))
    verdict(f"averaged, times the floor of {floor:.3g}", own[0] / floor, most=3)


if __name__ == "__main__":
    main()
