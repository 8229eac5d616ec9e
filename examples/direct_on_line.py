"""How does the torque during a start on the mains differ from the steady-state curve?

At first it swings about that curve at the supply's frequency, to over twice the steady torque and briefly below zero.
The swings die away, and from about two thirds of full speed the two nearly agree.
"""

import matplotlib.pyplot as plt
import numpy as np

import driveblocks as db
from driveblocks import blocks

motor = db.Motor.load("motulator-2200w").replace(inertia=0.05)

d = db.Diagram("direct on line")
grid = d.add("grid", blocks.ThreePhaseSource(voltage=400, frequency=50))
load = d.add("load", blocks.FanLoad(torque=14.6, speed=150))
m = d.add("motor", blocks.InductionMachine(motor))
d.connect(grid.voltage, m.voltage)
d.connect(m.speed, load.speed)
d.connect(load.torque, m.load_torque)
result = d.run(0.6)

speeds = np.linspace(0, 157, 200)
figure, axes = plt.subplots(layout="constrained")
axes.plot(result["motor.speed"].values, result["motor.torque"].values, label="during the start")
axes.plot(speeds, motor.steady_state(speeds).torque, label="steady state")
axes.set(xlabel="speed (rad/s)", ylabel="torque (N m)")
axes.legend()
figure.savefig("direct_on_line.png")
