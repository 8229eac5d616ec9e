"""What were the speed and the load of a motor of which only voltages and currents were logged?

The replay locks on to the turning motor within a tenth of a second, and finds the load pulsing between 2 and 7 N m.
The logged speed only scores the estimate, which errs mostly at the load's edges.
"""

import numpy as np

import driveblocks as db
from driveblocks import blocks, studies

motor = db.Motor.load("yin-1100w")

# A stand-in for your logger's file: a motor on the mains with a pulsing load, caught while it is running.
rig = db.Diagram()
rig.add("grid", blocks.ThreePhaseSource(380, 50))
rig.add("load", blocks.Pulse(frequency=1.5, high=7.0, low=2.0))
rig.add("motor", blocks.InductionMachine(motor, initial_speed=150))
rig.add("probe", blocks.Sensor(noise=0.01, period=2e-4))
rig.connect("grid.voltage", "motor.voltage")
rig.connect("load.y", "motor.load_torque")
rig.connect("motor.current", "probe.u")
run = rig.run(3.0)
u, i, speed = (run[name].between(1.0, 3.0) for name in ("grid.voltage", "probe.y", "motor.speed"))
columns = np.column_stack([1e3 * u.t, u.values, i.values[:, :2], speed.values * 30 / np.pi])
np.savetxt("log.csv", columns, "%.6g", ",", header="time (ms),Va,Vb,Vc,Ia,Ib,speed (rpm)", comments="")

result = studies.replay("log.csv", motor, voltage="sampled")
print(result.summary())
result.plot(path="replay_a_recording.png")
