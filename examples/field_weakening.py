"""Can the drive reach twice rated speed with no encoder?"""

from driveblocks import studies

result = studies.scenario("field-weakening").run()
print(f"{result['motor.speed'].values[-1]:.1f} rad/s")
result.plot(path="field_weakening.png")
