"""What the shaft drives."""

from .._base.values import Value
from .._core.block import Block
from .._core.parameters import parameter
from .._core.ports import Input, Output, State


class FanLoad(Block):
    """A torque that grows with the square of the speed."""

    torque: float = parameter(unit="N m", at_least=0, doc="The torque at `speed`.")
    speed: float = parameter(unit="rad/s", above=0, doc="The speed at which it takes `torque`.")
    _is_gentle = True
    _speed_port = Input("speed", name="speed")
    _torque_port = Output("torque", name="torque")

    def output(self, speed: Value) -> Value:
        return self.torque / self.speed**2 * speed * abs(speed)


class TwoMassShaft(Block):
    """A second inertia on an elastic shaft. Its `torque` is the machine's load; the first mass is the machine's."""

    inertia: float = parameter(unit="kg m^2", above=0, doc="That of the second mass, on the load's side.")
    stiffness: float = parameter(unit="N m/rad", above=0, doc="The shaft's torque for each radian of twist.")
    damping: float = parameter(
        default=0.0, unit="N m s", at_least=0, doc="The shaft's torque for each rad/s between its ends."
    )
    initial_speed: float = parameter(default=0.0, unit="rad/s", doc="The second mass's speed at the start.")

    load_torque = Input("torque")
    speed = Input("speed")
    torque = Output("torque")
    load_speed = Output("speed")
    twist = State()
    w = State("initial_speed")

    def output(self, speed: Value, twist: Value, w: Value) -> Value:
        return self.stiffness * twist + self.damping * (speed - w), w

    def derivative(self, speed: Value, load_torque: Value, twist: Value, w: Value) -> Value:
        return speed - w, (self.output(speed, twist, w)[0] - load_torque) * (1 / self.inertia)
