"""The classic stiff problems, for the tests and the benchmark."""

import numpy as np
from wiring import chain

import driveblocks as db


def system(slopes, start):
    class System(db.Block):
        y = db.Output("any")
        x = db.State(start)

        def output(self, x):
            return x

        def derivative(self, x):
            return np.stack(slopes(*x))

    return chain(b=System())


def robertson(a, b, c):
    return -0.04 * a + 1e4 * b * c, 0.04 * a - 1e4 * b * c - 3e7 * b * b, 3e7 * b * b


def oregonator(a, b, c):
    return 77.27 * (b + a * (1 - 8.375e-6 * a - b)), (c - (1 + a) * b) / 77.27, 0.161 * (a - c)


def van_der_pol(a, b):
    return b, 1000 * (1 - a * a) * b - a
