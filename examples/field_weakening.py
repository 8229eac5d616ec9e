"""Can the drive reach twice rated speed with no encoder?

Yes. Above base speed the controller lowers the flux, in the end to under half, and the estimate stays on the true
speed through the run-up and a load step.
"""

from driveblocks import studies

result = studies.scenario("field-weakening").run()
print(f"{result['motor.speed'].values[-1]:.1f} rad/s")
result.plot(path="field_weakening.png")
