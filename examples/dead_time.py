"""What does dead time do to the speed estimate, and does compensation cure it?

An estimator that trusts the commanded voltage, as `ekf6` does, errs with a bias, and a ripple at six times the stator
frequency, and compensation removes most of that. `robust-ekf` learns the lost voltage, so it needs no compensation.
"""

import matplotlib.pyplot as plt

from driveblocks import studies

figure, axes = plt.subplots(layout="constrained")
for estimator, compensated in (("ekf6", False), ("ekf6", True), ("robust-ekf", False)):
    result = studies.scenario("dead-time", estimator=estimator, compensate_dead_time=compensated).run()
    label = f"{estimator}, compensated" if compensated else estimator
    estimate = result["estimator.speed"].between(1.8, 2.0)
    axes.plot(estimate.t, estimate.values - result["motor.speed"].at(estimate.t), label=label, linewidth=1)
axes.set(xlabel="time (s)", ylabel="speed error (rad/s)", title="2 µs of dead time, 20% of rated speed, rated load")
figure.legend(loc="outside lower center", ncols=3)
figure.savefig("dead_time.png")
