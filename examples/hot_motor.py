"""What happens to the estimate as the windings warm up?

It drifts above the true speed. `robust-ekf` follows the stator's resistance, which more than halves the error of
`ekf6`; the rest is due to the rotor's, which no estimator can tell from the speed in a steady state.
"""

import matplotlib.pyplot as plt

import driveblocks as db
from driveblocks import estimators, studies

motor = db.Motor.load("motulator-2200w")
scenario = studies.scenario("hot-motor", motor)
studies.watch(scenario.diagram, "ekf6", estimators.EKF6(motor))
result = scenario.run(decimate=20)

speed = result["motor.speed"].between(1.2, scenario.stop)
figure, (top, bottom) = plt.subplots(2, sharex=True, layout="constrained")
top.plot(speed.t, result["estimator.Rs"].at(speed.t), label="robust-ekf")
top.plot(speed.t, result["Rs.y"].at(speed.t), "k--", label="true")
for name, label in (("estimator", "robust-ekf: what is left is due to Rr"), ("ekf6", "ekf6")):
    bottom.plot(speed.t, result[f"{name}.speed"].at(speed.t) - speed.values, label=label)
top.set(ylabel="Rs (ohm)")
bottom.set(xlabel="time (s)", ylabel="speed error (rad/s)")
top.legend()
bottom.legend()
figure.savefig("hot_motor.png")
