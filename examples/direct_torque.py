"""How does the current's spectrum under direct torque control differ from that under a carrier?

A carrier gathers the ripple into narrow bands at its multiples. Direct torque control has no fixed switching
frequency, so it spreads the ripple over the whole range, here with twice the distortion.
"""

import matplotlib.pyplot as plt

from driveblocks import diagrams, studies

figure, axes = plt.subplots(layout="constrained")
for label, name, options in (("DTC", "dtc", {}), ("PWM at 4 kHz", "speed-load-step", {"inverter": "pwm"})):
    result = studies.scenario(name, estimator="ekf6", **options).run(step=5e-6, log="motor.current")
    lines = diagrams.spectrum(result["motor.current"], start=1.25)
    axes.semilogy(
        lines.frequencies / 1000, lines.amplitudes[:, 0], linewidth=0.7, label=f"{label}, THD {lines.thd[0]:.1%}"
    )
axes.set(xlabel="frequency (kHz)", ylabel="phase current (A)", xlim=(-0.2, 18), ylim=(1e-4, 10))
axes.legend()
figure.savefig("direct_torque.png")
