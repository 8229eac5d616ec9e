"""What torque and current does a motor from a catalogue have on its way up to speed?

With a second cage fitted to the catalogue's figures, it gives over three times rated torque from rest until near full
speed, and starts on almost nine times rated current. The single cage that is equivalent under load would start with
half that torque.
"""

import driveblocks as db
from driveblocks import studies

motor = db.Motor.from_nameplate(
    power=18650,
    voltage=460,
    frequency=60,
    rpm=1765,
    power_factor=0.86,
    efficiency=0.904,
    starting_torque=3.2,
    breakdown_torque=3.61,
    starting_current=8.78,
    name="25 hp",
)
print(motor.nameplate_fit())
studies.plot_motor(motor, "catalogue_motor.png")
