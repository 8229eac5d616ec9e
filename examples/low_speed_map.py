"""Where in the torque-speed plane does a wrong stator resistance hurt?

At low speed under load, and most where the motor generates near zero stator frequency. With the stator 10% more
resistive than believed, this observer loses the motor there.
"""

import numpy as np

from driveblocks import studies

plane = {"speed": np.linspace(-30, 30, 21), "torque": np.linspace(-14, 14, 15), "plant.Rs.factor": [1.1]}
table = studies.sweep("speed-load-step", plane, estimator="adaptive-observer")
table.plot("settled_error", path="low_speed_map.png")
