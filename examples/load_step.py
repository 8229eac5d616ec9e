"""Which estimator follows a load step best, on the same noisy signals?

The two Kalman filters stay within 2 rad/s, and `robust-ekf` recovers first, since it also estimates the load.
At their default bandwidth the two adaptive observers are three times as far off, but smoother.
"""

import matplotlib.pyplot as plt

import driveblocks as db
from driveblocks import blocks, estimators, studies

motor = db.Motor.load("motulator-2200w")
drive = studies.sensorless_drive(motor, current_sensor=blocks.Sensor(noise=0.02))
names = ["robust-ekf", "ekf5", "adaptive-observer", "mras"]
for name in names:
    studies.watch(drive, name, estimators.create(name, motor))
result = drive.run(0.85)

speed = result["motor.speed"].between(0.73, 0.85)
figure, axes = plt.subplots(layout="constrained")
for name in names:
    axes.plot(speed.t, result[f"{name}.speed"].at(speed.t) - speed.values, label=name, linewidth=1)
axes.set(xlabel="time (s)", ylabel="speed error (rad/s)", title="Rated load at 0.75 s")
axes.legend()
figure.savefig("load_step.png")
