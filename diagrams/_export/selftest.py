"""The self-test program."""

import warnings
from string import Template

import numpy as np

from ...blocks._base import Array
from .endurance import endure
from .manifest import MARK
from .routine import Routine, forgets_rounding
from .spelling import Dialect
from .vectors import Vectors

_PROGRAM = Template("""\
/* $mark.
 *
 * Feeds ${name}_step the inputs below, and compares its outputs with those of the simulator. An output's full
 * scale is the largest value of its quantity in these tables. The exit status is 0 if all outputs agree.
 */
#include "$name.h"

#include <math.h>
#include <stdio.h>
#include <string.h>

enum { STEPS = $steps, INPUTS = $inputs, OUTPUTS = $outputs, PORTS = $count };

static const double tolerance = $tolerance; /* of full scale */

static const struct {
    const char *name;
    int size;
    double full_scale;
} ports[PORTS] = {
$ports
};

/* One row for each step: the members of the input struct, and then those of the output struct. */
static const ${name}_real rows[STEPS][INPUTS + OUTPUTS] = {
$rows
};
$restart$ending
/* Rows are copied whole, so this stops the build if a struct has padding. */
typedef char packed[sizeof(${name}_inputs) == INPUTS * sizeof(${name}_real)
                    && sizeof(${name}_outputs) == OUTPUTS * sizeof(${name}_real) ? 1 : -1];

static double difference(double got, double expected)
{
    if (got == expected || (isnan(got) && isnan(expected))) {
        return 0.0;
    }
    return isnan(got - expected) ? HUGE_VAL : fabs(got - expected);
}

int main(void)
{
    static ${name}_state state;
    double worst[PORTS] = {0};
    long when[PORTS] = {0};
    int failed = 0;

    ${name}_init(&state, &${name}_defaults);
    for (long step = 0; step < STEPS; step++) {
        ${name}_inputs in;
        ${name}_outputs out;
        ${name}_real got[OUTPUTS];

$restarting        memcpy(&in, rows[step], sizeof in);
        ${name}_step(&state, &${name}_defaults, &in, &out);
        memcpy(got, &out, sizeof out);
        for (int port = 0, column = 0; port < PORTS; port++) {
            for (int k = 0; k < ports[port].size; k++, column++) {
                double error = difference((double)got[column], (double)rows[step][INPUTS + column]);
                if (error > worst[port]) {
                    worst[port] = error;
                    when[port] = step;
                }
            }
        }
    }
$enduring    for (int port = 0; port < PORTS; port++) {
        double error = worst[port] / ports[port].full_scale;
        failed |= error > tolerance;
        printf("%-24s worst error %.2e of full scale, at step %ld%s\\n", ports[port].name, error, when[port],
               error > tolerance ? ": too large" : "");
    }
    printf("$name: %s, %ld steps, tolerance %g\\n", failed ? "FAILED" : "passed", (long)$total, tolerance);
    return failed;
}
""")

_RESTART = Template("""
/* Recorded inputs do not answer to the outputs, and without that feedback this code magnifies rounding errors.
 * So it is put back on the simulator's state before each of these steps. The list ends with -1. */
static const long restart_steps[] = {$when, -1};
static int restarts;

static const ${name}_real states[][$size] = {
$rows
};

static void restart(${name}_state *state, const ${name}_real *row)
{
$assignments
}
""")
_RESTARTING = """\
        if (step == restart_steps[restarts]) {
            restart(&state, states[restarts++]);
        }
"""

_ENDING = Template("""
/* Single precision can lose a little at each step. So the last inputs are then held for long, and the outputs are
 * compared once more. A full scale of zero marks one that has no settled value to compare. */
static const long last_step = $last;
static const ${name}_real last_outputs[OUTPUTS] = {$outputs};
static const double last_full_scale[PORTS] = {$scales};
""")
_ENDURING = Template("""\
    {
        ${name}_inputs in;
        ${name}_outputs out;
        ${name}_real got[OUTPUTS];

        memcpy(&in, rows[STEPS - 1], sizeof in);
        memset(&out, 0, sizeof out);
        for (long step = STEPS; step <= last_step; step++) {
            ${name}_step(&state, &${name}_defaults, &in, &out);
        }
        memcpy(got, &out, sizeof out);
        for (int port = 0, column = 0; port < PORTS; port++) {
            for (int k = 0; k < ports[port].size; k++, column++) {
                double error = difference((double)got[column], (double)last_outputs[column]);
                if (last_full_scale[port] > 0 && error / last_full_scale[port] > worst[port] / ports[port].full_scale) {
                    worst[port] = error / last_full_scale[port] * ports[port].full_scale;
                    when[port] = last_step;
                }
            }
        }
    }
""")


def _long_part(routine: Routine, dialect: Dialect, vectors: Vectors, operations: int) -> dict[str, str]:
    """The program's pieces for it, which are empty where there is none."""
    harness = routine.harness
    # A filter may have nothing to go by on steady inputs, and a block that reads the time is known to coarsen.
    suits = dialect.float32 and not routine.count and not any(map(forgets_rounding, harness.blocks.values()))
    found = endure(harness, vectors, operations) if suits and routine.memory else None
    if found is None:
        return {"ending": "", "enduring": "", "total": "STEPS"}
    names = list(found.outputs)
    judged = [np.ravel(found.outputs[name]) * (name in found.judged) for name in names]
    ending = _ENDING.substitute(
        name=dialect.prefix,
        last=found.last,
        outputs=_table(np.concatenate(judged)[None], dialect).strip(" {},"),
        scales=", ".join(repr(found.full_scale[name]) if name in found.judged else "0" for name in names),
    )
    return {"ending": ending, "enduring": _ENDURING.substitute(name=dialect.prefix), "total": "last_step + 1"}


def _table(rows: Array, dialect: Dialect) -> str:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a simulated value may well be too small for a float
        return "\n".join("    {" + ", ".join(map(dialect.number, row)) + "}," for row in rows.tolist())


def self_test(routine: Routine, dialect: Dialect, vectors: Vectors, operations: int) -> str:
    steps = vectors.steps
    inputs = np.hstack([rows.reshape(steps, -1) for rows in vectors.inputs.values()] or [np.zeros((steps, 1))])
    outputs = np.hstack([rows.reshape(steps, -1) for rows in vectors.outputs.values()])
    ports = [(member, field.path[0]) for field, member in routine.outputs.members.items()]
    restart = ""
    if vectors.states and routine.memory:
        restart = _RESTART.substitute(
            name=dialect.prefix,
            when=", ".join(map(str, vectors.states)),
            size=len(routine.memory),
            rows=_table(np.array(list(vectors.states.values())), dialect),
            assignments="\n".join(f"    {place} = row[{n}];" for n, place in enumerate(routine.memory.values())),
        )
    return _PROGRAM.substitute(
        _long_part(routine, dialect, vectors, operations),
        mark=MARK,
        name=dialect.prefix,
        steps=steps,
        inputs=inputs.shape[1],
        outputs=outputs.shape[1],
        count=len(ports),
        tolerance="1e-3" if dialect.float32 else "1e-9",
        ports="\n".join(f'    {{"{m}", {vectors.outputs[p][0].size}, {vectors.full_scale[p]!r}}},' for m, p in ports),
        rows=_table(np.hstack([inputs, outputs]), dialect),
        restart=restart,
        restarting=_RESTARTING if restart else "",
    )
