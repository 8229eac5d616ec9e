"""Drive motulator's plant with fixed switching commands, and write what it does as CSV.

It needs motulator 0.18, and so Python 3.12: `python dc_link.py tests/data/motulator-dc-link.csv`. The rows are the
ticks, and the solver's own points just after the gates open; with `--all`, they are all of its points.
tests/blocks/test_dc_link.py gives the same commands to our plant.

The 2.2 kW motor is run up by V/Hz, braked into the capacitor, and run up again. Then the gates open, and a load spins
the motor up until its back-EMF makes the diodes conduct again.
"""

import argparse

import numpy as np
from motulator.drive import model

PERIOD, STOP, BLOCKED = 500e-6, 0.52, 0.44
TIMES, HERTZ = [0, 0.15, 0.22, 0.27, 0.3, 0.4], [0, 45, 45, 25, 25, 46]
LEVELS = 4096  # of motulator's carrier
LAGS = np.arange(3) * 2 * np.pi / 3


def commands():
    """Duty ratios for each tick, in counts of the carrier."""
    hertz = np.interp(np.arange(round(STOP / PERIOD) + 2) * PERIOD, TIMES, HERTZ)
    phases = (0.03 + 0.54 * hertz / 50)[:, None] * np.cos(2 * np.pi * PERIOD * np.cumsum(hertz)[:, None] - LAGS)
    centred = phases - (phases.max(axis=1, keepdims=True) + phases.min(axis=1, keepdims=True)) / 2
    return np.round(LEVELS * np.clip(0.5 + centred, 0, 1))


class Playback:
    """Stands in for a control system."""

    def __init__(self, counts):
        self.counts, self.tick = counts, 0

    def get_enable(self):
        return self.tick < round(BLOCKED / PERIOD)

    def __call__(self, _):
        self.tick += 1
        return PERIOD, self.counts[self.tick - 1] / LEVELS

    def post_process(self):
        return None


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("out")
    parser.add_argument("--all", action="store_true")
    arguments = parser.parse_args()

    from motulator.common.model._simulation import SolverCfg

    machine = model.InductionMachineInvGammaPars(n_p=2, R_s=3.7, R_R=2.1, L_sgm=0.021, L_M=0.224)
    shaft, converter, counts = model.MechanicalSystem(J=0.015), model.VoltageSourceConverter(), commands()
    shaft.set_external_load_torque(
        lambda t: np.interp(t, [0.35, 0.36, 0.445, 0.446, 0.465, 0.466], [0, 10, 10, -130, -130, 0])
    )
    bus = model.DiodeBridgeDCBus(C_dc=235e-6, L_dc=2e-3, U_g=400, f_g=50, converters=[converter])
    plant = model.Drive(
        model.InductionMachine(machine), shaft, converter, dc_bus=bus, pwm=True, delay=0, single_update=True
    )
    solver = SolverCfg(max_step=5e-5, rtol=1e-7, atol=1e-7)
    found = model.Simulation(plant, Playback(counts), show_progress=False, cfg=solver).simulate(STOP).mdl

    t, rows = np.unique(found.t.round(9), return_index=True)
    ticks = np.floor(t / PERIOD + 1e-6).astype(int)
    kept = (abs(t - ticks * PERIOD) < 1e-10) | ((t > BLOCKED) & (t < BLOCKED + 2e-3)) | arguments.all
    currents = (found.machine.i_s_ab[rows, None] * np.exp(-1j * LAGS[:2])).real
    table = np.column_stack([t, counts[ticks], found.dc_bus.u_dc[rows], found.dc_bus.i_L[rows], currents])
    header = "t,count_a,count_b,count_c,bus_voltage,rectifier_current,current_a,current_b"
    formats = ["%.9g", *["%d"] * 3, "%.2f", *["%.3f"] * 3]
    np.savetxt(arguments.out, table[kept & (t <= STOP)], formats, ",", header=header, comments="")


if __name__ == "__main__":
    main()
