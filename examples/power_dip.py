"""What does a drive do when the mains fail for 0.2 s?"""

from driveblocks import studies

result = studies.scenario("power-dip", estimator="ekf6").run()
result.plot("motor.speed", "estimator.speed", "motor.current", "bus.voltage", path="power_dip.png")
