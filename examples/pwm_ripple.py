"""How much current ripple does each carrier frequency leave?

The ripple falls in proportion as the carrier's frequency rises: at 2 kHz it is up to about 1 A from peak to peak, and
at 8 kHz a quarter of that.
"""

import matplotlib.pyplot as plt

import driveblocks as db
from driveblocks import studies

motor = db.Motor.load("motulator-2200w")
figure, axes = plt.subplots(layout="constrained")
for carrier in (2000, 8000):
    drive = studies.sensorless_drive(motor, "ekf6", inverter="pwm", period=1 / carrier)
    result = drive.run(1.22, step=5e-6, log="motor.current")  # a fine step shows what lies between the ticks
    current = result["motor.current"].between(1.2, 1.22)
    axes.plot(1e3 * (current.t - 1.2), current.values[:, 0], label=f"{carrier / 1000:g} kHz", linewidth=1)
axes.set(xlabel="time (ms)", ylabel="phase current (A)")
axes.legend()
figure.savefig("pwm_ripple.png")
