"""What does a drive do when the mains fail for 0.2 s?

The bus sags within a few cycles, so the drive trips on undervoltage and the motor coasts. Once the mains are back it
magnetises the turning motor, the estimator finds its speed, and the drive returns to its reference.
"""

from driveblocks import studies

result = studies.scenario("power-dip", estimator="ekf6").run()
result.plot("motor.speed", "estimator.speed", "motor.current", "bus.voltage", path="power_dip.png")
