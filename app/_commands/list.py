"""List the scenarios, estimators and motors."""

from argparse import ArgumentParser, Namespace


def register(parser: ArgumentParser) -> None:
    """It has no options."""


def run(arguments: Namespace) -> None:
    from ..blocks import Motor
    from ..estimators._motor import summaries
    from ..studies import scenarios

    motors = {}
    for name in Motor.names():
        motor = Motor.load(name)
        assert motor.rated is not None
        supply = f"{motor.rated.voltage:g} V, {motor.rated.frequency:g} Hz"
        motors[name] = f"{supply}, {motor.base.torque:g} N m, {2 * motor.pole_pairs} poles"
        if motor.assumed:
            motors[name] += f" (assumed: {', '.join(motor.assumed)})"
    for title, entries in (("scenarios", scenarios()), ("estimators", summaries()), ("motors", motors)):
        print(f"{title}:")
        for name, text in entries.items():
            print(f"  {name:24}{text}")
