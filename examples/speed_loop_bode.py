"""How much bandwidth does the speed loop keep when it is closed through an estimator?

Through `ekf5`, all of it: the response is nearly that with an encoder. The lag of `mras` costs damping, which shows
as a peak of 3 dB near the loop's bandwidth.
"""

import matplotlib.pyplot as plt
import numpy as np

import driveblocks as db
from driveblocks import blocks, diagrams, studies

motor = db.Motor.load("motulator-2200w")
control = studies.FieldOrientation(speed_bandwidth=10)
frequencies = np.geomspace(1, 60, 20)

figure, (gain, phase) = plt.subplots(2, sharex=True, layout="constrained")
for name, label in (("current-model", "encoder"), ("ekf5", "ekf5"), ("mras", "mras")):
    drive = studies.sensorless_drive(motor, name, control=control, reference=blocks.Step(0.3, 80.0), load=5.0)
    response = diagrams.frequency_response(drive, "reference.y", "motor.speed", frequencies, at=1.0)
    gain.semilogx(frequencies, response.gain, label=label)
    phase.semilogx(frequencies, response.phase)
gain.set(ylabel="gain (dB)")
phase.set(xlabel="frequency (Hz)", ylabel="phase (degrees)")
gain.legend()
figure.savefig("speed_loop_bode.png")
