"""How does a drive go from idle through magnetising to running, trip on a jammed load, and start again?

A state machine, written as a plain block, enables one subsystem for each mode. The jam drives the current to its trip
level, the gates open, and after a pause the same sequence starts the motor again.
"""

import matplotlib.pyplot as plt
import numpy as np

import driveblocks as db
from driveblocks import blocks

IDLE, MAGNETISE, RUN, FAULT = range(4)
PERIOD = 250e-6
motor = db.Motor.load("motulator-2200w")


class Sequencer(db.Block):
    """A state machine is a plain block. The first condition that holds gives the next state."""

    trip: float = 15.0
    magnetising_time: float = 0.3
    pause: float = 0.5

    start = db.Input("any")
    current = db.Input("current", "alpha-beta")
    mode = db.Output("any")
    magnetise = db.Output("any")
    run = db.Output("any")
    state = db.State(IDLE)
    entered = db.State()

    def output(self, state):
        return state, state == MAGNETISE, state == RUN

    def update(self, t, start, current, state, entered):
        transitions = [
            (np.linalg.norm(current) > self.trip, FAULT),
            ((state == FAULT) & (t > entered + self.pause), IDLE),
            ((state != FAULT) & (start <= 0), IDLE),
            (state == IDLE, MAGNETISE),
            ((state == MAGNETISE) & (t > entered + self.magnetising_time), RUN),
        ]
        following = np.select([when for when, _ in transitions], [then for _, then in transitions], state)
        return following, np.where(following == state, entered, t)


# Each mode is a subsystem that starts afresh whenever it is enabled, and gives no voltage otherwise.
magnetise = db.Diagram("magnetise", period=PERIOD)
magnetise.enable(states="reset", outputs="reset")
error = magnetise.add("error", blocks.Sum("+-"))
pi = magnetise.add("pi", blocks.PI(20.0, 4000.0))
magnetise.connect(magnetise.add("reference", blocks.Constant([motor.base.flux / motor.Lm, 0.0])).y, error.u1)
magnetise.connect(magnetise.input("current"), error.u2)
magnetise.connect(error.y, pi.u)
magnetise.output("voltage", pi.y)

run = db.Diagram("run", period=PERIOD)
run.enable(states="reset", outputs="reset")
ramp = run.add("ramp", blocks.RateLimiter(200.0))
control = run.add("control", blocks.VoltsPerHertz(motor))
run.connect(run.add("reference", blocks.Constant(100.0)).y, ramp.u)
run.connect(ramp.y, control.speed_reference)
run.connect(run.input("current"), control.current)
run.output("voltage", control.voltage)

d = db.Diagram("start-up sequence")
d.add("start", blocks.Step(0.1))
d.add("sequencer", Sequencer(period=PERIOD))
d.add("magnetise", magnetise)
d.add("run", run)
d.add("voltage", blocks.Sum())
d.add("gates", blocks.Logic("or"))
d.add("modulator", blocks.Modulator(560.0))
d.add("inverter", blocks.Inverter(560.0, enable=True))
d.add("motor", blocks.InductionMachine(motor, brake=True, emf=True))
d.add("clarke", blocks.Clarke())
d.add("load", blocks.FanLoad(torque=5.0, speed=100.0))
d.add("jam", blocks.Profile([1.2, 1.4, 1.6, 1.6], [0.0, 60.0, 60.0, 0.0]))
d.connect("start.y", "sequencer.start")
d.connect("sequencer.magnetise", "magnetise.enable", "gates.u1")
d.connect("sequencer.run", "run.enable", "gates.u2")
d.connect("magnetise.voltage", "voltage.u1")
d.connect("run.voltage", "voltage.u2")
d.connect("voltage.y", "modulator.voltage")
d.connect("modulator.duty", "inverter.duty")
d.connect("gates.y", "inverter.enable")
d.connect("inverter.voltage", "motor.voltage")
d.connect("motor.current", "inverter.current", "clarke.u")
d.connect("motor.emf", "inverter.emf")
d.connect("motor.speed", "load.speed")
d.connect("load.torque", "motor.load_torque")
d.connect("jam.y", "motor.brake_torque")
d.connect("clarke.y", "sequencer.current", "magnetise.current", "run.current")
result = d.run(3.2)

figure, panels = plt.subplots(3, sharex=True, layout="constrained")
for panel, name in zip(panels, ("sequencer.mode", "motor.speed", "motor.current"), strict=True):
    panel.plot(result[name].t, result[name].values, linewidth=1.0)
panels[0].set_yticks([IDLE, MAGNETISE, RUN, FAULT], ["idle", "magnetise", "run", "fault"])
panels[1].set(ylabel="speed (rad/s)")
panels[2].set(xlabel="time (s)", ylabel="current (A)")
figure.savefig("start_up_sequence.png")
