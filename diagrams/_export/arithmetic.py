"""Assignments as C statements: CasADi generates them, and they are then fitted to our structs and precision.

CasADi's own file would not do as it is. Its helpers are global, so two would not link, and its literals and
functions are double whatever the type of its variables.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass

import casadi as ca

from .spelling import Dialect

_BODY = re.compile(r"^static int casadi_f0\(.*?\{\n(.*?)^ *return 0;", re.DOTALL | re.MULTILINE)
_LOAD = re.compile(r"(a\d+)=arg\[0\]\? arg\[0\]\[(\d+)\] : 0;")
_STORE = re.compile(r"if \(res\[0\]!=0\) res\[0\]\[(\d+)\]=(a\d+);")
_TOKEN = re.compile(r"(?P<function>\w+)\(|(?P<number>\b\d+\.\d*(?:e[-+]?\d+)?)|casadi_(?P<special>inf|nan)\b")
_HELPERS = {"sq": "x * x", "sign": "x < 0 ? -1 : x > 0 ? 1 : x"}
_FREE = (ca.OP_INPUT, ca.OP_OUTPUT, ca.OP_CONST)


@dataclass(frozen=True)
class Statements:
    lines: list[str]
    operations: int


def _function(values: ca.SX) -> tuple[ca.Function, list[str]]:
    symbols = ca.symvar(values)
    function = ca.Function("f", [ca.SX(ca.vcat(symbols))], [ca.densify(values)], {"cse": True})
    return function, [symbol.name() for symbol in symbols]


def count_operations(values: ca.SX) -> int:
    function = _function(values)[0]
    return sum(function.instruction_id(k) not in _FREE for k in range(function.n_instructions()))


def statements(assignments: Mapping[str, ca.SX], dialect: Dialect) -> Statements:
    """C that assigns all the values at once. Each symbol in them is named by the C expression that it stands for."""
    if not assignments:
        return Statements([], 0)
    values = ca.vcat([ca.SX(value) for value in assignments.values()])
    (function, sources), targets = _function(values), list(assignments)
    generator = ca.CodeGenerator("f")
    generator.add(function)
    body = _BODY.search(generator.dump())

    def respell(token: re.Match[str]) -> str:
        if not token["function"]:
            return dialect.number(float(token["number"] or token["special"]))
        name = token["function"].removeprefix("casadi_")
        return f"{dialect.prefix}_{name}(" if name in _HELPERS else f"{name}{'f' * dialect.float32}("

    unread, variables = set(sources), dict[str, None]()
    lines, postponed = [], list[str]()
    for line in map(str.strip, body[1].splitlines() if body else ["?"]):
        if load := _LOAD.fullmatch(line):
            variable, value = load[1], sources[int(load[2])]
            unread.discard(value)
        elif store := _STORE.fullmatch(line):
            variable, value = targets[int(store[1])], store[2]
            if variable not in unread:
                lines.append(f"{variable} = {value};")
                continue
            postponed.append(f"{variable} = b{len(postponed)};")  # its old value is still needed
            variable = f"b{len(postponed) - 1}"
        elif plain := re.fullmatch(r"(a\d+)=(.*);", line):
            variable, value = plain[1], _TOKEN.sub(respell, plain[2])
        elif line.startswith("casadi_real "):
            continue
        else:
            raise RuntimeError(f"CasADi {ca.__version__} generates C in an unknown form ({line}). Please report this.")
        variables[variable] = None
        lines.append(f"{variable} = {value};")
    names = list(variables)
    declared = [f"{dialect.real} {', '.join(names[n : n + 14])};" for n in range(0, len(names), 14)]
    return Statements(declared + lines + postponed, count_operations(values))


def helpers(code: str, dialect: Dialect) -> list[str]:
    """The definitions of the small functions that the code calls."""
    return [
        f"static inline {dialect.real} {dialect.prefix}_{name}({dialect.real} x) {{ return {value}; }}"
        for name, value in _HELPERS.items()
        if f"{dialect.prefix}_{name}(" in code
    ]
