/* Written by driveblocks. CasADi generated the arithmetic.
 *
 * Do not compile it with -ffast-math, which removes the tests for a missing sample (NaN).
 */
#include "pi.h"

#include <math.h>

const pi_params pi_defaults = {
    .kp = 2.0,
    .ki = 30.0,
    .initial = 0.0,
};

void pi_init(pi_state *state, const pi_params *params)
{
    pi_real a0;
    a0 = params->initial;
    state->integral = a0;
}

void pi_step(pi_state *state, const pi_params *params,
    const pi_inputs *in, pi_outputs *out)
{
    {
        pi_real a0, a1, a2, a3;
        a0 = state->integral;
        a1 = 0.001;
        a2 = params->ki;
        a3 = in->u;
        a2 = (a2*a3);
        a1 = (a1*a2);
        a1 = (a0+a1);
        state->integral = a1;
        a1 = params->kp;
        a1 = (a1*a3);
        a1 = (a1+a0);
        out->y = a1;
    }
}
