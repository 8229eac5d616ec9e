"""bdsim's blocks and diagrams in ours. The reference is always bdsim's own run."""

import math
import pickle

import bdsim
import numpy as np
import pytest
from bdsim.block import ContinuousBlock, FunctionBlock, SampledBlock, SourceBlock

import driveblocks as db
from driveblocks import blocks
from driveblocks.diagrams import from_bdsim

SIM = bdsim.BDSim(banner=False, sysargs=False, graphics=False, progress=False, quiet=True, hold=False)
slow = pytest.mark.filterwarnings("ignore::driveblocks.SlowBlockWarning")


def run_both(bd, stop, step=0.0137, **options):
    """bdsim's values and ours for each output, on a grid that misses the ticks and steps."""
    watched = [(block, n) for block in bd.blocklist for n in range(block.nout) if block.name != "matrix"]
    names = [f"{b.name.replace('.', '_')}{f'_y{n + 1}' if b.nout > 1 else ''}" for b, n in watched]
    outer = db.Diagram()
    outer.add("model", bd)
    result = outer.run(stop, step=step, tolerance=1e-10, **options)
    if not bd.clocklist or not any(block.nstates for block in bd.blocklist):
        bd.INTEGRATOR(inputs=[bd.CONSTANT(0.0)])  # without a continuous state, bdsim ignores dt
    bd.compile()
    out = SIM.run(bd, stop, dt=step, max_step=step, watch=[b[n] for b, n in watched], rtol=1e-10, atol=1e-12)
    rows = (np.abs(out.t / step - np.round(out.t / step)) < 1e-9) & (out.t > 0)
    assert rows.sum() >= int(stop / step) - 1
    return {name: (y[rows], result[f"model.{name}"].at(out.t[rows])) for name, y in zip(names, out.ywatch, strict=True)}


def assert_same(bd, stop=1.0, tolerance=1e-7, **options):
    found = run_both(bd, stop, **options)
    for name, (theirs, ours) in found.items():
        assert theirs.shape == ours.shape, name
        np.testing.assert_allclose(ours, theirs.astype(float), rtol=0, atol=tolerance, err_msg=name)
    return found


def continuous_loop():
    bd = SIM.blockdiagram()
    plant = bd.LTI_SISO([1, 3], [1, 2, 5], name="plant")
    pid = bd.PID(P=4, I=6, D=0.3, D_pole=20, name="pid")
    bd.connect(plant, pid[0])
    bd.connect(bd.STEP(T=0.2, on=2.0) + bd.WAVEFORM("sine", freq=3, amplitude=0.2), pid[1])
    bd.connect(bd.CLIP(-3.0, 5.0, inputs=[pid]) - bd.RAMP(T=0.6, slope=2), plant)
    return bd


def sampled_loop():
    bd = SIM.blockdiagram()
    fast, late = bd.clock(0.02), bd.clock(0.05, offset=0.01)
    plant = bd.LTI_SISO(4, [1, 2], name="plant")
    sensor = bd.ZOH(fast, x0=0.3, inputs=[plant], name="sensor")
    error = bd.STEP(T=0.11, on=1.0) - sensor
    integral = bd.INTEGRATOR_S(late, x0=0.1, gain=3, max=0.6, inputs=[error])
    lead = bd.LTI_SISO_S(fast, [1.2, -0.7], [1, -0.3], inputs=[error], name="lead")
    bd.connect(bd.ZOH(fast, inputs=[integral + lead + 0.01 * bd.DERIV_S(fast, inputs=[plant])]), plant)
    return bd


def nested_loop():
    lag = SIM.blockdiagram("lag")
    entry, state = lag.INPORT(1), lag.INTEGRATOR(x0=0.5, gain=5, name="state")
    lag.connect(entry - state, state)
    lag.OUTPORT(2, inputs=[state, entry])
    pair = SIM.blockdiagram("pair")
    entry = pair.INPORT(2)
    first = pair.SUBSYSTEM(lag, inputs=[entry[0]], name="first")
    second = pair.SUBSYSTEM(lag, inputs=[pair.PROD("**", inputs=[first[0], entry[1]])], name="second")
    pair.OUTPORT(1, inputs=[pair.SUM("+-", inputs=[second[0], first[1]])])
    bd = SIM.blockdiagram()
    inner, lag = bd.SUBSYSTEM(pair, name="pair"), bd.LTI_SISO(1, [0.3, 1], name="plant")
    controller = bd.PID_S(bd.clock(0.04), P=0.5, I=2, D=0.01, name="pid")
    bd.connect(lag, controller[0])
    bd.connect(bd.CONSTANT(1.0), controller[1])
    bd.connect(controller, inner[0])
    bd.connect(bd.WAVEFORM("triangle", freq=2, offset=3), inner[1])
    bd.connect(inner, lag)
    return bd


@pytest.mark.parametrize("build", [continuous_loop, sampled_loop, nested_loop])
def test_a_diagram_gives_the_same_result_imported_and_compiles(build):
    theirs, _ = assert_same(build())["plant"]
    assert np.ptp(theirs) > 0.3


def test_the_python_engine_agrees_too():
    assert_same(sampled_loop(), 0.3, engine="python")


def test_compiling_in_bdsim_first_changes_neither_names_nor_values():
    bd = nested_loop()
    before = from_bdsim(bd).run(0.3, log="*")
    bd.compile()
    after = from_bdsim(bd).run(0.3, log="*")
    assert set(before) == set(after) >= {"pair.first.state.y", "pid.y"}
    for name in before:
        np.testing.assert_allclose(before[name].values, after[name].values, atol=1e-12)


def test_sources():
    bd = SIM.blockdiagram()
    for wave in ("sine", "square", "triangle"):
        bd.WAVEFORM(wave, freq=3, phase=0.3, duty=0.2, min=-1, max=4)
        bd.WAVEFORM(wave, freq=20, unit="rad/s")
    bd.STEP(T=0.3, off=[1.0, 2.0], on=[3.0, -1.0])
    bd.RAMP(T=0.2, off=1, slope=-2)
    bd.PIECEWISE((0.1, 1.0), (0.4, -2.0), (0.4, 5.0), (0.7, 3.0))
    bd.CONSTANT([2.0])
    bd.INTERPOLATE(x=[0, 0.5, 2], y=[1, -1, 4], time=True)
    bd.TIME()
    assert_same(bd)


def test_functions_of_scalars_vectors_and_matrices():
    bd = SIM.blockdiagram()
    s, matrix = bd.WAVEFORM("sine", amplitude=2), np.array([[1.0, 2.0], [-3.0, 5.0]])
    v = bd.MUX(2, inputs=[s, bd.TIME()])
    m = bd.GAIN(matrix, inputs=[s + 3], name="matrix")  # bdsim cannot log a matrix beside vectors
    bd.FLATTEN(inputs=[m])
    for premul in (False, True):
        bd.GAIN(matrix, premul=premul, inputs=[v])
    bd.GAIN(np.array([2.0, 3.0]), inputs=[v])  # a dot product
    bd.GAIN([2.0, 3.0], inputs=[v])  # element by element
    bd.PROD("**", inputs=[v, v])
    bd.PROD("/**", inputs=[m, v, s])
    bd.PROD("/*", inputs=[s + 3, s])
    bd.MUX(1, inputs=[s])
    bd.CLIP(np.array([-1, 0.2]), np.array([1, 0.5]), inputs=[v])
    bd.DEADBAND([-0.5, 1], inputs=[s])
    bd.INTERPOLATE(x=[-2, 0, 2], y=[1, -1, 4], inputs=[s])
    bd.DEMUX(2, inputs=[v])
    bd.INDEX([1], inputs=[v])
    bd.POW(3, inputs=[s])
    for make in (bd.ABS, bd.SIGN, bd.SQRT, bd.NORM):
        make(inputs=[v])
    bd.FUNCTION(lambda a, b: np.tanh(a) * b, nin=2, inputs=[s, bd.STEP(T=0.5)])
    assert_same(bd)


@slow
def test_a_switch_keeps_the_rule_of_its_control_type():
    bd = SIM.blockdiagram()
    s, a, b = bd.WAVEFORM("sine"), bd.CONSTANT(1.0), bd.CONSTANT(2.0)
    flag = bd.FUNCTION(lambda u: u > 0.5, inputs=[s])
    bd.SWITCH(inputs=[a, b, bd.STEP(T=0.5, off=0, on=1)], name="whole")
    bd.SWITCH(inputs=[a, b, bd.STEP(T=0.5, off=0.0, on=1.0)], name="real")
    bd.SWITCH(threshold=5, inputs=[a, b, flag])
    bd.SWITCH(threshold=1, inputs=[a, b, bd.STEP(T=0.5)])
    bd.FUNCTION(lambda n: (4.0, 7.0)[n], inputs=[bd.STEP(T=0.5)])
    bd.FUNCTION(lambda on: 3.0 if on is True or on is np.True_ else 0.0, inputs=[flag])
    found = assert_same(bd)
    assert (found["whole"][1][0], found["real"][1][0]) == (2, 1)


def test_continuous_blocks():
    bd = SIM.blockdiagram()
    s = bd.WAVEFORM("sine", freq=1.3, amplitude=4)
    bd.INTEGRATOR(x0=0.1, gain=2, min=-0.2, max=0.5, inputs=[s], name="limited")
    bd.INTEGRATOR(x0=[1, 2], inputs=[bd.MUX(2, inputs=[s, bd.TIME()])])
    a, b = np.array([[-1.0, 2.0], [-2.0, -3.0]]), np.array([[1.0, 0.5], [0.0, 2.0]])
    bd.LTI_SS(a, b, np.eye(2), b, x0=[1, -1], inputs=[s, bd.TIME()])
    bd.LTI_SISO([2, 1, 3], [1, 2, 5], x0=[0.1, 0.2], form="ocf", inputs=[s])
    bd.DERIV2(10, inputs=[s])
    bd.DERIV(15, inputs=[s])
    limited = assert_same(bd, tolerance=1e-6)["limited"][1]
    assert (limited.min(), limited.max()) == (-0.2, 0.5)


def test_state_feedback_through_a_dot_product():
    bd = SIM.blockdiagram()
    gain = bd.GAIN(np.array([-4.0, -1.0]), name="a")
    speed = bd.INTEGRATOR(inputs=[gain])
    bd.connect(bd.MUX(2, inputs=[bd.INTEGRATOR(x0=1, inputs=[speed]), speed]), gain)
    assert_same(bd)


@pytest.mark.parametrize("seed", range(4))
def test_random_hybrid_diagrams(seed):
    random, bd = np.random.default_rng(seed), SIM.blockdiagram()
    clocks = [bd.clock(0.03), bd.clock(0.06), bd.clock(0.05, offset=-0.02)]

    def clock():
        return clocks[random.integers(3)]

    def signal():
        return made[random.integers(len(made))]

    loops = [bd.ZOH(clock(), x0=0.4), bd.LTI_SISO(1, [0.2, 1]), bd.INTEGRATOR_S(clock(), x0=-0.2)]
    made = [bd.WAVEFORM("sine", freq=1.7), *loops]
    makers = [
        lambda: signal() - signal(),
        lambda: random.uniform(-1, 1) * signal() + 0.3,
        lambda: bd.ZOH(clock(), x0=random.normal(), inputs=[signal()]),
        lambda: bd.LTI_SISO_S(clock(), [0.5, 0.2], [1, -0.4], inputs=[signal()]),
        lambda: bd.LTI_SISO([0.5, 2], [1, 4], inputs=[signal()]),
    ]
    for n in random.permutation(10):
        made.append(makers[n % 5]())
    for block, source in zip(loops, made[-3:], strict=True):
        bd.connect(source, block)
    assert_same(bd, 0.4)


class Pendulum(ContinuousBlock):
    nin, nout = 1, 2

    def output(self, t, u, x):
        return [x[0], x[1] + u[0]]

    def deriv(self, t, u, x):
        return np.array([x[1], u[0] - 9.81 * math.sin(x[0])])


class Peak(SampledBlock):
    nin = nout = 1

    def output(self, t, u, x):
        return [x[0]]

    def next(self, t, u, x):
        return np.array([max(0.9 * x[0], u[0]) + 0.01 / t])


class Spike(SourceBlock):
    nout = 1

    def start(self, simstate):
        for t in (0.3, 0.3001):
            simstate.declare_event(self, t)

    def output(self, t, u, x):
        return [1e4 if 0.3 <= t < 0.3001 else 0.0]


@slow
def test_other_blocks_run_by_callback():
    bd = SIM.blockdiagram()
    clock = bd.clock(0.05)
    peak = Peak(clock, x0=[0.0], bd=bd)
    pendulum = Pendulum(x0=[1, 0], feedthrough=True, inputs=[peak], bd=bd)
    bd.connect(pendulum[1], peak)
    bd.ANOISE_S(clock, sigma=0.1, seed=3, inputs=[pendulum[0]])
    bd.HYSTERESIS_S(clock, 0.8, 0.2, inputs=[pendulum[0]])
    bd.INTEGRATOR_S(clock, enable=lambda t, u, x: u[0] > 0, inputs=[pendulum[0]])
    bd.SUM("++", mode="c", inputs=[pendulum[0], bd.CONSTANT(3.0)])
    bd.INTEGRATOR(inputs=[Spike(bd=bd)], name="area")
    assert assert_same(bd, 0.6, tolerance=1e-6)["area"][1][-1] == pytest.approx(1, abs=1e-6)


def test_a_callback_is_announced_by_name():
    d = db.Diagram()
    d.connect(d.add("time", blocks.Time()).y, d.add("sine", SIM.blockdiagram().FUNCTION(lambda u: math.sin(u))).u)
    with pytest.warns(db.SlowBlockWarning, match="'sine' runs as Python.*Python number"):
        result = d.run(1.0, step=0.25)
    np.testing.assert_allclose(result["sine.y"].values, np.sin(result["sine.y"].t))


def test_single_blocks_close_a_loop_with_ours():
    bd, d = SIM.blockdiagram(), db.Diagram()
    gain, plant = d.add("gain", bd.GAIN(-2)), d.add("plant", blocks.Integrator(1.0))
    hold = d.add("hold", bd.ZOH(bd.clock(0.1)))
    assert type(d.blocks["gain"]) is blocks.Gain
    d.connect(plant.y, gain.u)
    d.connect(gain.y, hold.u)
    d.connect(hold.y, plant.u)
    result = d.run(0.5, step=0.1)
    np.testing.assert_allclose(result["plant.y"].values, [1, 1, 0.8, 0.64, 0.512, 0.4096])  # no tick at t = 0
    assert result["hold.y"].held


def test_a_subsystem_takes_vectors_and_keeps_its_port_names():
    bd = SIM.blockdiagram()
    entry = bd.INPORT(1, onames=["current"])
    bd.OUTPORT(1, inames=["beta"], inputs=[bd.INDEX([1], inputs=[entry])])
    d = db.Diagram()
    d.connect(d.add("source", blocks.Constant([3, 4])).y, d.add("pick", bd).current)
    assert d.run(0.1)["pick.beta"].values[-1] == 4


def test_blocks_of_one_name_do_not_share_their_shapes():
    for function, expected in ((lambda u: u * np.ones(2), [3, 3]), (lambda u: u, 3)):
        d = db.Diagram()
        d.connect(d.add("three", blocks.Constant(3)).y, d.add("f", SIM.blockdiagram().FUNCTION(function)).u)
        assert d.run(0.1)["f.y"].values[-1].tolist() == expected


def test_an_import_is_a_copy_that_can_be_pickled():
    bd = SIM.blockdiagram()
    power = bd.POW(2, inputs=[bd.CONSTANT(3.0)], name="power")
    imported = from_bdsim(bd)
    power.set_param("p", 3)
    assert pickle.loads(pickle.dumps(imported)).run(0.1)["power.y"].values[-1] == 9
    assert not bd.compiled


class Remembering(FunctionBlock):
    nin = nout = 1
    last = 0.0

    def output(self, t, u, x):
        previous, self.last = self.last, u[0]
        return [previous]


class Planning(Spike):
    def start(self, simstate):
        self.end = simstate.tf


class Bouncing(Pendulum):
    def crossing_event(self, *arguments):
        pass


@pytest.mark.parametrize(
    ("make", "problem"),
    [
        (lambda bd, **o: bd.EVENT("^", print, **o), "cannot act on a run"),
        (lambda bd, **o: bd.DICT(["a"], **o), "of type dict"),
        (lambda bd, **o: bd.GAIN(1j, **o), "of type complex"),
        (lambda bd, **o: bd.FUNCTION(lambda u: np.uint8(u), **o), "of type uint8"),
        (lambda bd, **o: bd.FUNCTION(lambda u, memory: u, persistent=True, **o), "persistent"),
        (lambda bd, **o: bd.FUNCTION(lambda u: np.random.default_rng().random(), **o), "different answers"),
        (lambda bd, **o: bd.FUNCTION(lambda u: 1 / u, **o), "fails at t = 0 .ZeroDivisionError"),
        (lambda bd, **o: Remembering(bd=bd, **o), "different answers"),
        (lambda bd, **o: Bouncing(x0=[0, 0], bd=bd, **o), "zero crossings"),
        (lambda bd, name, inputs: Planning(bd=bd, name=name), "simstate.tf"),
        (lambda bd, name, inputs: bd.STATE(name=name), "states of other blocks"),
        (lambda bd, name, inputs: bd.INTEGRATOR(enable=True, name=name, inputs=2 * inputs), "enable"),
        (lambda bd, name, inputs: bd.ZOH(bd.clock(1), name=name, inputs=[bd.CONSTANT([1.0, 2])]), "x0 has 1"),
        (lambda bd, name, inputs: bd.GAIN(2, name=name), "input 0 is not connected"),
        (lambda bd, **o: bd.INTEGRATOR(x0=2, max=1, **o), "outside the limits"),
        (lambda bd, **o: bd.ZOH(bd.clock(math.pi), inputs=[bd.ZOH(bd.clock(1), **o)]), "common step"),
        (lambda bd, **o: bd.ZOH(bd.clock(1, offset=-1), **o), "never ticks"),
    ],
)
def test_what_cannot_be_supported_is_refused_by_name(make, problem):
    bd = SIM.blockdiagram()
    make(bd, name="culprit", inputs=[bd.CONSTANT(0.0)])
    with pytest.raises(db.DiagramError, match=f"'culprit'.*{problem}"):
        from_bdsim(bd)


def test_other_mistakes():
    bd = SIM.blockdiagram()
    gain = bd.GAIN(2, name="a")
    bd.connect(bd.GAIN(3, inputs=[gain], name="b"), gain)
    for source, problem in (
        (bd, "algebraic loop: a -> b"),
        (gain[0], "not one of its ports"),
        (bd.NULL(), "only shows"),
    ):
        with pytest.raises(db.DiagramError, match=problem):
            from_bdsim(source)
