"""Nothing to do with motors: can a pendulum be balanced from a noisy angle alone?

Yes. A Kalman filter on the pendulum's own equations finds the angle's rate, and feedback of both brings it upright
from 0.4 rad within a second.
"""

import numpy as np

import driveblocks as db
from driveblocks import blocks, estimators


class Equations(estimators.Model):
    """The angle from upright and its rate; u is the pivot's acceleration."""

    length: float = 0.5

    def derivative(self, x, u):
        return np.stack([x[1], (9.81 * np.sin(x[0]) - u * np.cos(x[0])) / self.length])

    def measure(self, x):
        return x[0]


class Pendulum(db.Block):
    model: Equations
    push = db.Input(db.Quantity("acceleration", "m/s²"))
    angle = db.Output("angle")
    x = db.State((0.4, 0.0))

    def output(self, x):
        return self.model.measure(x)

    def derivative(self, x, push):
        return self.model.derivative(x, push)


@db.block
def Feedback(state, *, gains=(25.0, 4.0)):
    return gains @ state


d = db.Diagram("inverted pendulum")
pendulum = d.add("pendulum", Pendulum(Equations()))
sensor = d.add("sensor", blocks.Sensor(noise=0.02, period=0.01))
ekf = d.add("filter", estimators.EKF(Equations(), x0=[0, 0], Q=[1e-7, 1e-3], R=0.02**2))
feedback = d.add("feedback", Feedback())
d.connect(pendulum.angle, sensor.u)
d.connect(sensor.y, ekf.measurement)
d.connect(ekf.state, feedback.state)
d.connect(feedback.y, pendulum.push, ekf.u)
d.run(3.0).plot("sensor.y", "pendulum.angle", "feedback.y", path="inverted_pendulum.png")
