"""What are the circuit and the inertia of a motor of which only one start on the mains was logged?

From 0.4 s of noisy voltages and currents, with no first guess, `identify` finds the four values of the circuit and
the inertia to within 1%. What the model leaves of the current is noise.
"""

import driveblocks as db
from driveblocks import blocks, studies

hidden = db.Motor.load("motulator-2200w").replace(inertia=0.04)

# A stand-in for your logger's file: noisy probes, no encoder, and a fan that nobody has measured.
rig = db.Diagram()
rig.add("grid", blocks.ThreePhaseSource(400, 50))
rig.add("fan", blocks.FanLoad(torque=12.0, speed=150))
rig.add("motor", blocks.InductionMachine(hidden))
rig.add("volts", blocks.Sensor(noise=0.7, period=4e-4))
rig.add("amperes", blocks.Sensor(noise=0.08, period=4e-4))
rig.connect("grid.voltage", "motor.voltage", "volts.u")
rig.connect("motor.current", "amperes.u")
rig.connect("motor.speed", "fan.speed")
rig.connect("fan.torque", "motor.load_torque")
run = rig.run(0.4)
u, i = run["volts.y"], run["amperes.y"]
log = {"t": u.t} | dict(zip(("Va", "Vb", "Vc", "Ia", "Ib", "Ic"), [*u.values.T, *i.values.T], strict=True))

found = studies.identify(log, pole_pairs=2)
print(found.summary())
print("The truth:", hidden.to_inverse_gamma(), hidden.inertia)
found.save("motor.toml")
found.plot("identify_a_motor.png")
