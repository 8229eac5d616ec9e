"""The text of NAME.h and NAME.c."""

import textwrap
from collections.abc import Iterable

from .arithmetic import helpers, statements
from .manifest import MARK
from .routine import Routine
from .spelling import Dialect, comment


def _indent(lines: Iterable[str]) -> list[str]:
    return ["    " + line if line else "" for line in lines]


def _block(opening: str, lines: Iterable[str]) -> list[str]:
    return [f"{opening} {{".lstrip(), *_indent(lines), "}"]


def _paragraphs(*texts: str) -> str:
    wrapped = (
        textwrap.fill(comment(text), 100, initial_indent=" * ", subsequent_indent=" * ") for text in texts if text
    )
    return "/*" + "\n *\n".join(wrapped)[2:] + "\n */"


class CSource:
    """`operations` counts the arithmetic, comparisons and choices of a step on which every clock ticks."""

    def __init__(self, routine: Routine, dialect: Dialect) -> None:
        self._routine, self._dialect, name = routine, dialect, dialect.prefix
        self._arguments = f"{name}_state *state, const {name}_params *params"
        self._init = f"void {name}_init({self._arguments})"
        self._step = f"void {name}_step({self._arguments},\n    const {name}_inputs *in, {name}_outputs *out)"
        self._sections = [(section.clock, statements(section.assignments, dialect)) for section in routine.sections]
        self.operations = sum(code.operations for _, code in self._sections) + len(routine.watched)

    def header(self) -> str:
        routine, dialect, name = self._routine, self._dialect, self._dialect.prefix
        fixed = ", ".join(".".join(tunable.path) for tunable in routine.tunables.fixed)
        about = _paragraphs(
            f"{MARK} from {routine.harness.title}.",
            f"Copy {name}_defaults, call {name}_init once, and then call {name}_step every {name}_PERIOD seconds. "
            "Parameters may change between two steps; their ranges are not checked. Each instance needs a state of "
            f"its own. A step takes at most {self.operations} operations"
            f"{', unless a parameter has just changed' if routine.watched else ''}.",
            f"Export again to change the period{f', or these parameters: {fixed}' if fixed else ''}.",
        )
        structs = {
            "inputs": routine.inputs,
            "outputs": routine.outputs,
            "params": routine.params,
            "state": routine.state,
        }
        parts = [
            f"{about}\n#ifndef {name}_INCLUDED\n#define {name}_INCLUDED",
            "#include <stdint.h>",
            '#ifdef __cplusplus\nextern "C" {\n#endif',
            f"#define {name}_PERIOD {dialect.number(float(routine.harness.period))} /* s */",
            f"typedef {'float' if dialect.float32 else 'double'} {dialect.real};",
            *(struct.declaration(f"{name}_{kind}", dialect) for kind, struct in structs.items()),
            f"/* The parameters as they were exported. */\nextern const {name}_params {name}_defaults;",
            f"/* Sets the state to that before the first step. */\n{self._init};",
            f"/* Gives the outputs of this tick, and moves the state on to the next. */\n{self._step};",
            "#ifdef __cplusplus\n}\n#endif",
            "#endif",
        ]
        return "\n\n".join(parts) + "\n"

    def code(self) -> str:
        routine, dialect, name = self._routine, self._dialect, self._dialect.prefix
        functions = {self._init: self._init_body(), self._step: self._step_body()}
        if routine.derive:
            derive = f"static void {name}_derive({self._arguments})"
            functions = {derive: statements(routine.derive, dialect).lines, **functions}
        text = "\n\n".join("\n".join([head, *_block("", body)]) for head, body in functions.items())
        parts = [
            _paragraphs(
                f"{MARK}. CasADi generated the arithmetic.",
                "Do not compile it with -ffast-math, which removes the tests for a missing sample (NaN).",
            )
            + f'\n#include "{name}.h"\n\n#include <math.h>',
            f"const {name}_params {name}_defaults = {routine.params.initialiser(dialect)};",
            *helpers(text, dialect),
            text,
        ]
        return "\n\n".join(parts) + "\n"

    def _init_body(self) -> list[str]:
        routine, period = self._routine, self._routine.harness.period
        lines = statements(routine.start, self._dialect).lines
        lines += [f"{wait} = {clock.offset // period};" for clock, wait in routine.waits.items()]
        lines += [f"{routine.count} = 0;"] if routine.count else []
        lines += [f"{self._dialect.prefix}_derive(state, params);"] if routine.derive else []
        return lines + _unused(lines, "state", "params")

    def _step_body(self) -> list[str]:
        routine, real = self._routine, self._dialect.real
        lines = [f"{real} {local} = 0;" for local in routine.locals]
        if routine.count:
            lines.append(f"const {real} count = ({real}){routine.count}++;")
        if routine.watched:
            changed = "\n        || ".join(f"{seen} != {now}" for seen, now in routine.watched.items())
            lines += _block(f"if ({changed})", [f"{self._dialect.prefix}_derive(state, params);"])
        for clock, code in self._sections:
            lines += _block(f"if ({routine.waits[clock]} == 0)" if clock else "", code.lines)
        for clock, wait in routine.waits.items():
            lines.append(f"{wait} = {wait} ? {wait} - 1 : {clock.period // routine.harness.period - 1};")
        return lines + _unused(lines, "state", "params", "in") + [f"(void){w};" for w in self._unread(lines)]

    def _unread(self, lines: list[str]) -> list[str]:
        """Variables whose last use went when constants were folded."""
        names = [*self._routine.locals, *(["count"] if self._routine.count else [])]
        used = {line.rpartition(" = ")[2] for line in lines}
        return [name for name in names if f"{name};" not in used]


def _unused(lines: list[str], *pointers: str) -> list[str]:
    return [f"(void){pointer};" for pointer in pointers if not any(f"{pointer}->" in line for line in lines)]
