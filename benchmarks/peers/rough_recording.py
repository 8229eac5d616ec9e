"""Record motulator's own sensorless drive at low speed on an imperfect plant. It runs in motulator's environment.

    python rough_recording.py OUT.csv [--load SHARE] [--dead-time S] [--period S]

The 2.2 kW motor saturates, the inverter switches, and 70% of its dead time is compensated. The drive runs at 10, 5 and
3% of rated speed under load. The voltage of a row is the controller's, held over the following period.
"""

import argparse
import math

import numpy as np
from motulator.common.control import PWM, InverterNonlinearity
from motulator.drive import model
from motulator.drive.control import im

RATED_SPEED, RATED_TORQUE, INERTIA, STOP = 50 * math.pi, 14.6, 0.015, 5.0
COMPENSATED = 0.7


def record(load, dead_time, period):
    believed = model.InductionMachineInvGammaPars(n_p=2, R_s=3.7, R_R=2.1, L_sgm=0.021, L_M=0.224)
    # The saturation curve is that of the same motor in motulator's examples.
    machine = model.InductionMachinePars(
        n_p=2, R_s=3.7, R_r=2.5, L_ell=0.023, L_s=lambda flux: 0.34 / (1 + (0.84 * flux) ** 7)
    )
    converter = model.VoltageSourceConverter(540.0, t_d=dead_time)
    plant = model.Drive(model.InductionMachine(machine), model.MechanicalSystem(J=INERTIA), converter, pwm=True)
    plant.mechanics.set_external_load_torque(lambda t: np.interp(t, [0.8, 1.0], [0, load * RATED_TORQUE]))
    settings = im.CurrentVectorControllerCfg(psi_s_nom=1.04, i_s_max=10.6, J=INERTIA, T_s=period)
    control = im.VectorControlSystem(
        im.CurrentVectorController(believed, settings),
        im.SpeedController(J=INERTIA, alpha_s=2 * math.pi * 5),
        PWM(d_err=InverterNonlinearity(t_d=COMPENSATED * dead_time)),
    )
    shares = ([0.3, 0.5, 2.0, 2.2, 3.4, 3.6], [0, 0.1, 0.1, 0.05, 0.05, 0.03])
    control.set_speed_ref(lambda t: RATED_SPEED * np.interp(t, *shares))
    result = model.Simulation(plant, control, show_progress=False).simulate(STOP)
    t, seen = result.ctrl.t, result.ctrl.fbk
    to_stator = np.exp(1j * seen.theta_c)
    voltage, current = seen.u_s_zoh * to_stator, seen.i_s * to_stator
    speed = np.interp(t, result.mdl.t, result.mdl.mechanics.w_M)
    return np.column_stack([t, voltage.real, voltage.imag, current.real, current.imag, speed, seen.w_M])


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("out")
    parser.add_argument("--load", type=float, default=1.0)
    parser.add_argument("--dead-time", type=float, default=2e-6)
    parser.add_argument("--period", type=float, default=250e-6)
    given = parser.parse_args()
    rows = record(given.load, given.dead_time, given.period)
    header = "t,u_alpha,u_beta,i_alpha,i_beta,speed,theirs"
    np.savetxt(given.out, rows, fmt="%.9g", delimiter=",", header=header, comments="")
