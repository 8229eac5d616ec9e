"""Time the other simulators on the 2.2 kW drive. It runs in their own environment and prints JSON.

Each entry is (CPU seconds per simulated second, final speed); the speed shows that the drive really ran.
"""

import contextlib
import json
import math
import sys
import time
from importlib.metadata import version

import numpy as np
import plain_drive

STOP = 1.5


def timed(call):
    began = time.process_time()
    result = call()
    return (time.process_time() - began) / STOP, result


def motulator_drive(pwm):
    from motulator.drive import model
    from motulator.drive.control import im
    from motulator_export import StepSignal  # the form that its C code runs fastest

    machine = model.InductionMachineInvGammaPars(n_p=2, R_s=3.7, R_R=2.1, L_sgm=0.021, L_M=0.224)
    plant = model.Drive(
        model.InductionMachine(machine), model.MechanicalSystem(J=0.015), model.VoltageSourceConverter(565.7), pwm=pwm
    )
    plant.mechanics.set_external_load_torque(StepSignal(0.75, 14.6))
    settings = im.CurrentVectorControllerCfg(psi_s_nom=1.04, i_s_max=10.6, J=0.015, T_s=250e-6)
    control = im.VectorControlSystem(
        im.CurrentVectorController(machine, settings), im.SpeedController(J=0.015, alpha_s=2 * math.pi * 5)
    )
    control.set_speed_ref(StepSignal(0.2, 78.54))
    return plant, control


def motulator(pwm):
    from motulator.drive.model import Simulation

    simulation = Simulation(*motulator_drive(pwm), show_progress=False)
    cost, result = timed(lambda: simulation.simulate(STOP))
    return cost, float(result.mdl.mechanics.w_M[-1])


def native(pwm):
    """The whole call, and the part of it spent stepping in C; the best of several runs."""
    from motulator_export.native import Simulation
    from motulator_export.native._system import NativeSystem

    original, whole, stepping = NativeSystem.run, [], []

    def counted(*arguments):
        cost, status = timed(lambda: original(*arguments))
        stepping[-1] += cost
        return status

    NativeSystem.run = counted
    for _ in range(7):
        stepping.append(0.0)
        simulation = Simulation(*motulator_drive(pwm), show_progress=False)
        cost, result = timed(lambda simulation=simulation: simulation.simulate(STOP))
        whole.append(cost)
    NativeSystem.run = original
    speed = float(result.mdl.mechanics.w_M[-1])
    return (min(whole), speed), (min(stepping), speed)


def pathsim():
    from pathsim import Connection, Simulation
    from pathsim.blocks import ODE, Wrapper
    from pathsim.solvers import RK4

    state = np.zeros(plain_drive.STATES)

    def tick(alpha, beta):
        state[:] = plain_drive.control(state, (alpha, beta), simulation.time)
        return state[0], state[1]

    plant = ODE(lambda x, u, t: plain_drive.plant_slope(x, u[:2], t), np.zeros(5))
    control = Wrapper(tick, T=plain_drive.PERIOD)
    wires = [Connection(plant[0:2], control[0:2]), Connection(control[0:2], plant[0:2])]
    simulation = Simulation([plant, control], wires, dt=plain_drive.PERIOD, Solver=RK4, log=False)
    return timed(lambda: simulation.run(STOP))[0], float(plant.outputs[4])


def bdsim():
    from bdsim import BDSim
    from bdsim.components import ContinuousBlock, SampledBlock

    class Plant(ContinuousBlock):
        nin, nout = 1, 1

        def output(self, t, u, x):
            return [x[:2]]

        def deriv(self, t, u, x):
            return plain_drive.plant_slope(x, u[0], t)

    class Control(SampledBlock):
        nin, nout = 1, 1

        def output(self, t, u, x):
            return [x[:2]]

        def next(self, t, u, x):
            return plain_drive.control(x, u[0], t)

    runner = BDSim(banner=False, sysargs=False, toolboxes=False, graphics=False, progress=False, quiet=True)
    bd = runner.blockdiagram()
    plant = Plant(x0=np.zeros(5), bd=bd)
    control = Control(bd.clock(plain_drive.PERIOD, "s"), x0=np.zeros(plain_drive.STATES), bd=bd)
    bd.connect(plant, control)
    bd.connect(control, plant)
    bd.compile()
    cost, result = timed(lambda: runner.run(bd, STOP))
    return cost, float(result.x[-1, 4])


if __name__ == "__main__":
    with contextlib.redirect_stdout(sys.stderr):
        whole, stepping = zip(native(False), native(True), strict=True)
        rows = {
            f"bdsim {version('bdsim')}": [bdsim()],
            f"motulator {version('motulator')}": [motulator(False), motulator(True)],
            f"pathsim {version('pathsim')}": [pathsim()],
            f"motulator-export {version('motulator-export')}, whole call": whole,
            "motulator-export, C stepping alone": stepping,
        }
    print(json.dumps(rows))
