"""What does dead time do to the speed estimate, and does compensation cure it?"""

import matplotlib.pyplot as plt

from driveblocks import studies

figure, axes = plt.subplots(layout="constrained")
for compensated, label in ((False, "2 µs of dead time"), (True, "compensated")):
    result = studies.scenario("dead-time", compensate_dead_time=compensated).run()
    estimate = result["estimator.speed"].between(1.8, 2.0)
    axes.plot(estimate.t, estimate.values - result["motor.speed"].at(estimate.t), label=label, linewidth=1)
axes.set(xlabel="time (s)", ylabel="speed error (rad/s)", title="20% of rated speed, rated load")
figure.legend(loc="outside lower center", ncols=2)
figure.savefig("dead_time.png")
