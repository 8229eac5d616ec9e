"""Every NumPy function that compiles gives what NumPy gives, in value and in type."""

import itertools
import random
import re
import sys
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from wiring import fed

import driveblocks as db
from driveblocks.blocks._symbols import Notes, TraceError, from_casadi, numpy_for, table_for, taking, to_casadi
from driveblocks.blocks._symbols.scalars import UFUNCS
from driveblocks.blocks._symbols.symbols import FUNCTIONS, kind_in

EDGES = [0.0, 1.0, -1.0, 0.5, -0.5, 1.5, 2.5, -2.5, 2.0, 3.0, -7.0, 8.0, 0.1, 1000.0, 1e-3, 255.0, 2.0**29]
EDGES += [1e15, -1e200, np.inf, -np.inf, np.nan]
WHOLE = [0, 1, -1, 2, 3, -7, 8, 12, 63, 127, -128, 255, 1000, 65535, -(2**31), 2**40 + 5]
TABLE = table_for(np.array([3.0, -1.0, 4.0, 1.5, 9.0]))
GRID = table_for(np.arange(12).reshape(3, 4) ** 2)
# On Windows, CasADi's own evaluation has MinGW's functions, which are poor at far arguments.
POOR_IN_MINGW = ("arcsinh", "cos", "float_power", "power", "sin")
MATRIX = np.array([[4.0, 2.0, 1.0], [2.0, 5.0, 0.5], [1.0, 0.5, 3.0]])


def compare(function, rows, rtol=1e-14):
    """The trace against NumPy on each row, unless it raises its alarm. Gives the number of rows compared."""
    rows = np.array(rows, dtype=float)
    column = ca.SX.sym("u", rows.shape[1])
    with np.errstate(all="ignore"):
        with taking(Notes(literal=True)) as notes:
            result = function(from_casadi(column, rows.shape[1:]))
            outputs = [to_casadi(result), sum(notes.alarms, ca.SX(0))]
        traced = ca.Function("f", [column], outputs, {"cse": True})
        values, alarms = (np.array(each).T for each in traced.map(len(rows))(rows.T))
        calm = ~alarms.any(axis=1)
        wanted = [np.asarray(function(row.copy())) for row in rows[calm]]
    assert {(each.dtype, each.shape) for each in wanted} <= {(kind_in(result), np.shape(result))}
    wanted = np.array(wanted, dtype=float).reshape(values[calm].shape)
    wrong = ~np.isclose(values[calm], wanted, rtol=rtol, atol=rtol * (rtol > 1e-14), equal_nan=True).all(axis=1)
    assert not wrong.any(), f"{rows[calm][wrong][0]} gives {values[calm][wrong][0]}, not {wanted[wrong][0]}"
    return calm.sum()


def rows_of(values, width=3, count=150):
    return np.random.default_rng(0).choice(values, (count, width))


@pytest.mark.parametrize("name", POOR_IN_MINGW)
def test_machine_code_is_accurate_at_far_arguments_on_every_system(name):
    ufunc = getattr(np, name)
    with np.errstate(all="ignore"):
        rows = np.array(list(itertools.product([x for x in EDGES if np.isfinite(x)], repeat=ufunc.nin)))
        rows = rows[np.isfinite(ufunc(*rows.T))]
    source = db.block(lambda t: rows[np.rint(t).astype(int)])(period=1.0)
    found = fed(db.block(lambda u: ufunc(*u))(), u=source).run(len(rows) - 1.0)["b.y"].values
    np.testing.assert_allclose(found, ufunc(*rows.T), rtol=1e-14)


@pytest.mark.parametrize("name", sorted(UFUNCS))
def test_each_ufunc_on_each_type(name):
    if sys.platform == "win32" and name in POOR_IN_MINGW:
        pytest.skip("CasADi evaluates it poorly on Windows; the test above checks the engine")
    ufunc, compiled = getattr(np, name), 0
    pairs = [(kind, kind) for kind in (float, bool, int, np.uint8, np.int16)] + [(int, float), (bool, int)]
    for kinds in pairs[: 5 if ufunc.nin == 1 else None]:
        rows = list(itertools.product(*(EDGES if kind in (float, bool) else WHOLE for kind in kinds[: ufunc.nin])))
        if name == "power":  # NumPy gives NaN or infinity for this one, by the layout of the exponent in memory
            rows = [row for row in rows if row != (-np.inf, 0.5)]

        def function(u, kinds=kinds):
            typed = zip(u, kinds, strict=False)
            return ufunc(*(x.astype(k) if k in (float, bool) else x.astype(int).astype(k) for x, k in typed))

        try:
            with np.errstate(all="ignore"):
                narrow = function(np.ones(ufunc.nin)).dtype in (np.float16, np.float32)
        except TypeError:
            narrow = True
        if narrow or (name == "reciprocal" and kinds[0] is not float):  # NumPy refuses it, or so do we
            with pytest.raises(TypeError):
                compare(function, rows)
        else:
            assert compare(function, rows) >= len(rows) / 3
            compiled += 1
    assert compiled


@pytest.mark.parametrize("name", sorted(name for name in UFUNCS if getattr(np, name).nin == 2))
def test_each_ufunc_beside_a_constant(name):
    ufunc = getattr(np, name)
    whole = name.startswith("bitwise") or name.endswith("shift")
    for constant in (0, 1, 2, 5, 0x0F0, -1, -6) if whole else (0.0, 1.0, -1.0, 2.0, 3, np.inf, np.nan):
        if name == "multiply" and constant == 0:  # the documented simplification
            continue
        rows = [[x] for x in (WHOLE if whole else EDGES)]
        kind = int if whole else float
        compare(lambda u, c=constant, kind=kind: ufunc(u[0].astype(kind), c), rows)
        compare(lambda u, c=constant, kind=kind: ufunc(c, u[0].astype(kind)), rows)
    compare(lambda u: ufunc(*[u[0].astype(kind)] * 2), rows)


def test_exact_powers_have_exact_logarithms_and_roots():
    assert compare(np.log10, [[float(f"1e{n}")] for n in range(-300, 301)], rtol=0) == 601
    assert compare(np.log2, [[2.0**n] for n in range(-1022, 1024)], rtol=0) == 2046
    assert compare(lambda u: np.cbrt(u**3) == u, [[n] for n in (-64, -10, 0, 2, 4, 5, 10, 1000)]) == 8


def square(u):
    return np.stack([u, u[::-1], np.roll(u, 1)])


def cube(u):
    return np.stack([square(u), square(u[::-1])])


def definite(u):
    return MATRIX + np.diag(np.tanh(np.nan_to_num(u * 1.0)) ** 2)


ON_A_VECTOR = (
    "shape ndim size ravel transpose squeeze flip copy atleast_1d atleast_2d atleast_3d real diag diagflat zeros_like "
    "ones_like sum prod any all min amin max amax nanmin nanmax cumsum cumprod count_nonzero ptp mean average var std "
    "nansum nanmean diff argmax argmin sort median round around nan_to_num sinc fix isposinf isneginf "
    "imag iscomplexobj isrealobj trapezoid gradient angle"
)
ON_A_MATRIX = (
    "matrix_transpose fliplr flipud rot90 diagonal tril triu trace stack concatenate hstack vstack dstack column_stack"
)
ON_TWO = "append outer kron cross convolve correlate dot inner vdot matmul isclose allclose array_equal isin divmod"
ALONG_AN_AXIS = "sum prod any all min max cumsum count_nonzero mean var nansum argmax argmin sort median diff"
SINCE_2_1 = [name for name in ("cumulative_sum", "cumulative_prod", "unstack") if hasattr(np, name)]
CASES = [
    *((name, lambda f, u: f(u)) for name in ON_A_VECTOR.split()),
    *((name, lambda f, u: f(list(square(u)) if "stack" in f.__name__ else square(u))) for name in ON_A_MATRIX.split()),
    *((name, lambda f, u: f(u, u[[1, 1, 0]])) for name in ON_TWO.split()),
    *((name, lambda f, u: f(square(u)[:2], axis=1) + f(square(u)[:, :2], axis=0).T) for name in ALONG_AN_AXIS.split()),
    *((name, lambda f, u: f(square(u), 3)[1]) for name in ("split", "array_split", "hsplit", "vsplit")),
    *((name, lambda f, u: f(square(u), 0, 1)) for name in ("swapaxes", "moveaxis")),
    *((name, lambda f, u: f(u, 2)) for name in ("roll", "tile", "repeat", "delete", "full_like", "round", "diff")),
    *((name, lambda f, u: f(definite(u))) for name in ("linalg.inv", "linalg.det", "linalg.cholesky")),
    ("linalg.solve", lambda f, u: f(definite(u), np.isnan(u))),
    ("linalg.norm", lambda f, u: np.stack([f(u), f(u, 1), f(u, 2), f(u, np.inf), f(square(u), "fro")])),
    ("linalg.matrix_power", lambda f, u: f(square(u), 3) + f(definite(u), -1)),
    ("linalg.multi_dot", lambda f, u: f([square(u), MATRIX, u])),
    *((name, lambda f, u: f(u)) for name in SINCE_2_1 + ["poly", "real_if_close", "vander", "linalg.vector_norm"]),
    *((name, lambda f, u: f(square(u)[:2], axis=1)) for name in [*SINCE_2_1, "linalg.vector_norm"]),
    *((name, lambda f, u: f(u, u[:2]) + f([2], u)) for name in ("polyadd", "polysub")),
    *((name, lambda f, u: np.append(f(u), f(u, 2))) for name in ("polyder", "polyint")),
    *((f"linalg.{name}", lambda f, u: f(u, u[[1, 1, 0]])) for name in ("cross", "outer", "matmul")),
    *((f"linalg.{name}", lambda f, u: f(cube(u))) for name in ("diagonal", "trace", "matrix_transpose", "matrix_norm")),
    ("linalg.tensordot", lambda f, u: f(square(u), u, axes=1)),
    ("dsplit", lambda f, u: f(cube(u), 3)[1]),
    ("ediff1d", lambda f, u: np.append(f(square(u)), f(u, 4, u[:2]))),
    ("vander", lambda f, u: f(u, 4, increasing=True)),
    ("logspace", lambda f, u: f(*np.tanh(np.nan_to_num(u[:2] * 1.0)), 4, base=2.0)),
    ("apply_along_axis", lambda f, u: f(lambda v, k: v[:k], 1, cube(u), 2) + f(np.max, 0, square(u))),
    ("sliding_window_view", lambda f, u: f(square(u), 2, axis=1)),
    ("resize", lambda f, u: f(u, (2, 4))),
    ("rollaxis", lambda f, u: f(square(u), 1)),
    ("meshgrid", lambda f, u: f(u, u[:2])[1]),
    ("insert", lambda f, u: f(u, 1, 2.5) + f([1, 2, 3], [0], u[0] > 0)),
    ("pad", lambda f, u: f(u, 2, constant_values=1.5) + f(u, (1, 3), "reflect")),
    ("linspace", lambda f, u: f(*np.nan_to_num(u[:2], posinf=1, neginf=2), 4) + f(0, u[2] > 0, 4, endpoint=False)),
    ("copyto", lambda f, u: f(u, u[0], where=u > 1) or u),
    ("fill_diagonal", lambda f, u: f(m := square(u), 1) or m),
    ("reshape", lambda f, u: f(u, (3, 1))),
    ("expand_dims", lambda f, u: f(u, 0)),
    ("broadcast_to", lambda f, u: f(u, (2, 3))),
    ("broadcast_arrays", lambda f, u: f(u[0], u)[0]),
    ("empty_like", lambda f, u: f(u).shape),
    ("block", lambda f, u: f([u, u > 0])),
    ("stack", lambda f, u: (lambda x: x + x)(f([u[0] > 0, u[1]]))),
    ("concatenate", lambda f, u: f([u, np.array([200], np.uint8)]) + f([u, [True]])),
    ("tensordot", lambda f, u: f(square(u), u, 1)),
    ("einsum", lambda f, u: f("ij,j->i", square(u), u)),
    ("polyval", lambda f, u: f([1, -2, 3], np.nan_to_num(u))),
    ("astype", lambda f, u: np.stack([f(u, bool), f(u, int), f(u, float)])),
    ("take", lambda f, u: f(u, u.astype(int), mode="wrap") + f(u, u[0].astype(int), mode="clip")),
    ("choose", lambda f, u: f((u > 0) * 1 + (u > 2), [u, 7, u[::-1]])),
    ("where", lambda f, u: f(u, u[::-1], 2) + f(u[0] > 1, True, u)),
    ("select", lambda f, u: f([u > 2, u > 0], [u, 5], -1)),
    ("clip", lambda f, u: f(u, 0, 2) + f(u[0], u[1], u[2]) + f(u, None, 1)),
    ("interp", lambda f, u: f(u, [-1, 0, 0, 2], [3, 1, 2, 4], left=-5) + f(u, [0.5, 2], [1, 2], period=3)),
    ("searchsorted", lambda f, u: f([-1, 0.5, 2, 2], u) + 10 * f([0, 1, np.inf], u, side="right")),
    ("digitize", lambda f, u: f(u, [0, 1, 2]) + 10 * f(u, [0, 1, 2], right=True)),
    ("average", lambda f, u: f(u, weights=[1, 2, 4])),
    ("round", lambda f, u: f(u * 50.0, -2)),
    ("std", lambda f, u: f(u, ddof=1)),
    ("nan_to_num", lambda f, u: f(u, nan=5, posinf=6, neginf=7)),
    ("isclose", lambda f, u: f(u, u[::-1], rtol=0.5, equal_nan=True)),
    ("sum", lambda f, u: f(u, dtype=bool) + f(u, where=u > 0) + f(u, initial=3, keepdims=True)),
    ("max", lambda f, u: f(u, where=u < 2, initial=0)),
]
NOT_OF_TRUTHS = {"round", "around", "outer", "kron", "convolve", "correlate", "tensordot", "einsum", "ptp", "cross"}
NOT_OF_TRUTHS |= {"trapezoid", "gradient", "ediff1d", "polysub", "linalg.cross", "linalg.outer", "linalg.tensordot"}


def named(name):
    if name == "sliding_window_view":
        return np.lib.stride_tricks.sliding_window_view
    return getattr(np.linalg, name[7:]) if name.startswith("linalg.") else getattr(np, name)


def test_every_listed_function_has_a_case():
    assert set(FUNCTIONS) == {named(name) for name, _ in CASES}


@pytest.mark.parametrize(("name", "use"), CASES, ids=[name for name, _ in CASES])
@pytest.mark.filterwarnings("ignore::RuntimeWarning", "ignore::DeprecationWarning")
def test_each_function_on_floats_whole_numbers_and_truth_values(name, use):
    edges = [x for x in EDGES if not 1e6 < abs(x) < np.inf]  # beside those, the order of a sum shows
    for kind, rows in (
        (float, rows_of(edges)),
        (int, rows_of(WHOLE[:13], count=40)),
        (bool, rows_of([0, 2], count=20)),
    ):
        if kind is not bool or name not in NOT_OF_TRUTHS:
            assert compare(lambda u, kind=kind: use(named(name), u.astype(kind)), rows, rtol=1e-12) >= len(rows) / 2


def assigned(u):
    y = np.zeros_like(u, dtype=int)
    y[0] = u[0]
    y[u[1].astype(int) % 3] += 2
    y[y > 2] = -1.5
    return y


def with_out(u):
    y = np.ones_like(u)
    np.divide(1, u, out=y, where=u != 0)
    y *= np.add(u > 0, u > 1, dtype=float)
    return y


IDIOMS = [
    lambda u: (u > 0) + (u > 1),
    lambda u: (u[0] > 0) + (u[1] > 0) + 1,
    lambda u: ~((u > 0) * 1) + (u > 0).sum() + sum(u > 1),
    lambda u: (u > 0) * 1 | (u > 1) * 2 | (u[::-1] > 0) << 2,
    lambda u: (u.astype(int) >> 2) & 0b101 ^ 3,
    lambda u: u.astype(int).astype(np.uint8) + 200,
    lambda u: 1 / u.astype(int),
    lambda u: np.stack([u != u, u == u, u - u, u / u, u <= u, 0 / u, np.sqrt(u) ** 2, np.sqrt(u * u), u * u >= 0]),
    lambda u: np.stack(
        [(u + 1e16) - 1e16, (u + u[0]) - u[0], u * 5 * 0.2, np.log(np.exp(u)) > 1e300, abs(1 / (1 / u))]
    ),
    lambda u: np.sqrt(u + 1) == np.sqrt(u + 1),
    lambda u: np.stack([(u * 3 + 1) - (1 + 3 * u), np.isfinite(u) / np.isfinite(u), (1e16 + u * 3) - u * 3]),
    lambda u: np.stack([u.argmax(), u.min(), u.clip(0, 1)[0], u.round(1)[1], (u > 0).all(), u[0].round()]),
    lambda u: round(u[0]) + divmod(u[1], 2)[1],
    lambda u: TABLE[u[0].astype(int)] + TABLE[u.astype(int) % 5] + TABLE.take(u[1].astype(int), mode="clip"),
    lambda u: GRID[u[0].astype(int) % 3, u[1].astype(int) % 4] + GRID[np.argmax(u)][np.argmin(u)],
    lambda u: GRID[:, np.argmax(u)] + GRID[np.argmax(u), 1:] + GRID[..., (u > 0) * 3][1] + GRID[(u > 0) * 1, [0, 1, 2]],
    lambda u: u[np.argmin(abs(u))],
    assigned,
    with_out,
]


@pytest.mark.parametrize("function", IDIOMS)
def test_idioms(function):
    assert compare(function, rows_of(EDGES)) > 40


@pytest.mark.parametrize("size", [3, 7, 9])
def test_the_determinant_of_a_singular_matrix_is_zero(size):
    rows = np.array([[0.0, 1, 2], [1, 0, 2], [1, 2, 0], [0, 0, 0], [1, -2, 3]])
    assert compare(lambda u: np.linalg.det(np.diag(np.resize(u, size))[::-1]), rows, rtol=1e-12) == len(rows)


@pytest.mark.parametrize(
    ("function", "value"),
    [
        (lambda u: TABLE[u.astype(int)], 5),
        (lambda u: TABLE[u.astype(int)], -6),
        (lambda u: u.astype(int), np.nan),
        (lambda u: u.astype(np.uint8), -1),
        (lambda u: u.astype(int) * 1103515245 & 0xFF, 2**31),
        (lambda u: 2 ** u.astype(int), -1),
    ],
)
def test_what_floats_cannot_carry_raises_the_alarm(function, value):
    assert compare(function, [[1], [value]]) == 1


@pytest.mark.parametrize(
    "function",
    [
        np.argsort,
        np.unique,
        np.signbit,
        np.unwrap,
        lambda u: u.nonzero(),
        lambda u: u[u > 0],
        lambda u: u.astype(np.float32),
        lambda u: np.sin(u > 0),
        lambda u: np.mean(u, where=u > 0),
        lambda u: np.sum([u[0] > 0, u[1] > 0]),
        lambda u: np.interp(u, [2, 1], [0, 1]),
        lambda u: {1.0: 2.0}.get(u[0], 0.0),
    ],
)
def test_all_else_is_refused(function):
    with pytest.raises(TraceError):
        compare(function, rows_of(EDGES))


STEPS = {
    1: "-{} | abs({}) | ~{} | np.sign({}) | np.floor({}) | np.rint({} / 2) | np.sqrt({} * 1.0) | np.isnan({})"
    " | np.nan_to_num({}, posinf=9, neginf=-9) | ({}).astype(bool) | ({}).astype(float) | np.sort({}) | np.cumsum({})"
    " | np.clip(np.nan_to_num({} * 1.0), -99, 99).astype(int) | np.roll({}, 1) | ({} >> 1) | np.logical_not({})",
    2: "({} + {}) | ({} - {}) | ({} * {}) | ({} / {}) | ({} // {}) | ({} % {}) | ({} & {}) | ({} ^ {}) | ({} < {})"
    " | np.bitwise_or({}, {}) | ({} == {}) | ({} >= {}) | np.maximum({}, {}) | np.fmin({}, {}) | ({} + np.sum({}))"
    " | ({})[np.argmax({})].reshape(1).repeat(3) | np.heaviside({} * 1.0, {})",
    3: "np.where({}, {}, {}) | np.clip({}, {}, {}) | np.select([{} > 0], [{}], {}[0])",
}


def random_expression(draw, depth):
    if not depth:
        return draw.choice(["u", "u[::-1]", "(u > 0.5)", "np.isfinite(u)", "np.array([2, -3, 5])", "(u * 3 + 1)"])
    count = draw.choice([1, 2, 2, 3])
    operands = (random_expression(draw, draw.randrange(depth)) for _ in range(count))
    return draw.choice(STEPS[count].split(" | ")).format(*operands)


def random_functions(seed, count):
    """Those that NumPy itself can evaluate."""
    draw = random.Random(seed)
    while count:
        text = random_expression(draw, 4)
        function = eval(f"lambda u: {text}", {"np": numpy_for(np)})
        try:
            with np.errstate(all="ignore"):
                function(np.ones(3))
        except TypeError:
            continue
        count -= 1
        yield text, function


@pytest.mark.parametrize("seed", range(3))
def test_random_expressions_in_machine_code_against_numpy(seed):
    texts, functions = zip(*random_functions(seed, 40), strict=True)
    rows = rows_of([x for x in EDGES if abs(x) < 1e4 or not np.isfinite(x)], count=60)
    code = np.nan_to_num(rows, nan=1e5, posinf=2e5, neginf=-2e5)  # a signal between blocks must be finite

    def everything(u):
        u = np.select([u == 1e5, u == 2e5, u == -2e5], [np.nan, np.inf, -np.inf], u)
        return np.nan_to_num(np.stack([function(u) for function in functions]) * 1.0, nan=1e5, posinf=2e5, neginf=-2e5)

    source = db.block(lambda t: code[np.rint(t).astype(int)])(period=1.0)
    found = fed(db.block(everything)(), u=source).run(len(rows) - 1.0)["b.y"].values
    with np.errstate(all="ignore"):
        wanted = np.array([everything(u) for u in code])
    for n, text in enumerate(texts):
        np.testing.assert_allclose(found[:, n], wanted[:, n], rtol=1e-13, err_msg=text)


def test_the_manual_lists_just_what_compiles():
    page = (Path(__file__).parents[2] / "docs/what-compiles.md").read_text("utf-8")
    rows = [line.split("|")[2] for line in page.split("## ")[1].splitlines() if line.startswith("| ")]
    listed = set(re.findall(r"`(\w+)`", "".join(rows))) - {"float", "bool"}
    listed -= {"cumulative_sum", "cumulative_prod", "unstack"} - set(SINCE_2_1)
    assert listed == UFUNCS | {name.removeprefix("linalg.") for name, _ in CASES}
