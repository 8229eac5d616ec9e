/* Written by driveblocks from PI.
 *
 * Copy pi_defaults, call pi_init once, and then call pi_step every pi_PERIOD seconds. Parameters
 * may change between two steps; their ranges are not checked. Each instance needs a state of its
 * own. A step takes at most 5 operations.
 *
 * Export again to change the period.
 */
#ifndef pi_INCLUDED
#define pi_INCLUDED

#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

#define pi_PERIOD 0.001 /* s */

typedef double pi_real;

typedef struct {
    pi_real u;
} pi_inputs;

typedef struct {
    pi_real y;
} pi_outputs;

typedef struct {
    pi_real kp;
    pi_real ki;      /* 1/s */
    pi_real initial; /* read by init only */
} pi_params;

typedef struct {
    pi_real integral;
} pi_state;

/* The parameters as they were exported. */
extern const pi_params pi_defaults;

/* Sets the state to that before the first step. */
void pi_init(pi_state *state, const pi_params *params);

/* Gives the outputs of this tick, and moves the state on to the next. */
void pi_step(pi_state *state, const pi_params *params,
    const pi_inputs *in, pi_outputs *out);

#ifdef __cplusplus
}
#endif

#endif
