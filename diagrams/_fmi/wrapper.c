/* Written by driveblocks. The FMI 2.0 co-simulation functions around ${name}_step.
 *
 * This is the only file to compile: it includes $name.c. The standard's headers are in the folder "standard".
 *
 * The code ticks at the start time and then once every period. fmi2DoStep(t, h) runs the ticks from t up to, but not
 * including, t + h, on the inputs as they were set. The outputs are then those of the last of these ticks. If inputs
 * are set at the time of a tick and outputs are read before the step, they are those that this tick is going to give.
 */
#if !defined FMI2_OVERRIDE_FUNCTION_PREFIX && !defined FMI2_FUNCTION_PREFIX
#define FMI2_FUNCTION_PREFIX ${name}_
#endif
#include "fmi2Functions.h"

#include <math.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "$name.c"

/* The names below hold no underscore, so that none can be one of the export's. */
typedef ${name}_real Real;

static const char guid[] = "$guid";
static const double period = $period; /* s */
static const double rounding = 1e-4;  /* a tick this near a communication point, in periods, counts as on it */

typedef enum { Instantiated = 1, Initializing = 2, Stepping = 4, Terminated = 8 } Mode;
enum { AnyMode = Instantiated | Initializing | Stepping | Terminated };

/* All that a saved state holds. */
typedef struct {
    char guid[sizeof guid];
    Mode mode;
    int answerDue; /* inputs were set since the outputs were computed */
    double time, nextTick, slack;
    ${name}_inputs in;
    ${name}_outputs out;
    ${name}_params params;
    ${name}_state state;
} Model;

typedef struct {
    Model model;
    fmi2CallbackLogger logger;
    fmi2ComponentEnvironment environment;
    int toldOfStep, toldOfOutput;
    char name[];
} Instance;

typedef enum { InputKind, OutputKind, FixedKind, TunableKind } Kind;

/* By value reference. A parameter must be more than `above`, and from `least` to `most`. */
static const struct {
    const char *name;
    size_t offset;
    Kind kind;
    double above, least, most;
} variables[] = {
$variables
};
static const size_t variableCount = sizeof variables / sizeof variables[0];

static fmi2Status report(const Instance *self, fmi2Status status, const char *format, ...)
{
    char message[600];
    va_list arguments;

    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    if (self && self->logger) {
        const char *category = status == fmi2Warning ? "logStatusWarning" : "logStatusError";
        self->logger(self->environment, self->name, status, category, message);
    }
    return status;
}

static int refused(const Instance *self, unsigned modes, const char *function)
{
    if (self && (self->model.mode & modes)) {
        return 0;
    }
    report(self, fmi2Error, "%s is not allowed at this stage of the simulation.", function);
    return 1;
}

static Real *valueOf(Model *model, size_t reference)
{
    return (Real *)(void *)((char *)model + variables[reference].offset);
}

static void clear(Model *model)
{
    memset(model, 0, sizeof *model);
    memcpy(model->guid, guid, sizeof guid);
    model->mode = Instantiated;
    model->slack = rounding * period;
    model->params = ${name}_defaults;
}

/* Gives the outputs of a tick that is due, and leaves the state as it is. */
static void answer(Model *model)
{
    if (model->mode == Initializing) {
        ${name}_init(&model->state, &model->params);
    }
    if (model->mode == Initializing || (model->answerDue && model->nextTick <= model->time + model->slack)) {
        ${name}_state trial = model->state;
        ${name}_step(&trial, &model->params, &model->in, &model->out);
    }
    model->answerDue = 0;
}

/* ---- An instance, from start to end ---- */

const char *fmi2GetTypesPlatform(void) { return fmi2TypesPlatform; }

const char *fmi2GetVersion(void) { return fmi2Version; }

fmi2Component fmi2Instantiate(fmi2String name, fmi2Type type, fmi2String givenGuid, fmi2String resources,
                              const fmi2CallbackFunctions *functions, fmi2Boolean visible, fmi2Boolean loggingOn)
{
    Instance *self = name && functions ? calloc(1, sizeof *self + strlen(name) + 1) : NULL;

    (void)resources, (void)visible, (void)loggingOn;
    if (!self) {
        return NULL;
    }
    memcpy(self->name, name, strlen(name));
    self->logger = functions->logger;
    self->environment = functions->componentEnvironment;
    if (type != fmi2CoSimulation) {
        report(self, fmi2Error, "This FMU is for co-simulation only.");
    } else if (!givenGuid || strcmp(givenGuid, guid)) {
        report(self, fmi2Error, "The binary does not belong to this modelDescription.xml. Export again.");
    } else {
        clear(&self->model);
        return self;
    }
    free(self);
    return NULL;
}

void fmi2FreeInstance(fmi2Component c) { free(c); }

/* Warnings and errors are always logged, and there is nothing else to log. */
fmi2Status fmi2SetDebugLogging(fmi2Component c, fmi2Boolean on, size_t count, const fmi2String categories[])
{
    (void)on, (void)count, (void)categories;
    return c ? fmi2OK : fmi2Error;
}

fmi2Status fmi2SetupExperiment(fmi2Component c, fmi2Boolean toleranceDefined, fmi2Real tolerance, fmi2Real start,
                               fmi2Boolean stopDefined, fmi2Real stop)
{
    Instance *self = c;

    (void)toleranceDefined, (void)tolerance, (void)stopDefined, (void)stop;
    if (refused(self, Instantiated, "fmi2SetupExperiment")) {
        return fmi2Error;
    }
    self->model.time = self->model.nextTick = start;
    return fmi2OK;
}

static fmi2Status enter(Instance *self, unsigned from, Mode mode, const char *function)
{
    if (refused(self, from, function)) {
        return fmi2Error;
    }
    answer(&self->model);
    self->model.mode = mode;
    return fmi2OK;
}

fmi2Status fmi2EnterInitializationMode(fmi2Component c)
{
    return enter(c, Instantiated, Initializing, "fmi2EnterInitializationMode");
}

fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    return enter(c, Initializing, Stepping, "fmi2ExitInitializationMode");
}

fmi2Status fmi2Terminate(fmi2Component c) { return enter(c, Stepping | Terminated, Terminated, "fmi2Terminate"); }

fmi2Status fmi2Reset(fmi2Component c)
{
    Instance *self = c;

    if (refused(self, AnyMode, "fmi2Reset")) {
        return fmi2Error;
    }
    clear(&self->model);
    self->toldOfStep = self->toldOfOutput = 0;
    return fmi2OK;
}

/* ---- Variables ---- */

fmi2Status fmi2GetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, fmi2Real values[])
{
    Instance *self = c;

    if (refused(self, AnyMode, "fmi2GetReal")) {
        return fmi2Error;
    }
    for (size_t n = 0; n < count; n++) {
        if (references[n] >= variableCount) {
            return report(self, fmi2Error, "No variable has the value reference %u.", references[n]);
        }
        if (variables[references[n]].kind == OutputKind) {
            answer(&self->model);
        }
        values[n] = (fmi2Real)*valueOf(&self->model, references[n]);
    }
    return fmi2OK;
}

static fmi2Status checkValue(Instance *self, fmi2ValueReference reference, fmi2Real given)
{
    if (reference >= variableCount) {
        return report(self, fmi2Error, "No variable has the value reference %u.", reference);
    }
    const char *name = variables[reference].name;
    const Kind kind = variables[reference].kind;
    const double value = (double)(Real)given; /* in single precision, it may round to zero or to infinity */
    if (kind == OutputKind) {
        return report(self, fmi2Error, "%s is an output, so it cannot be set.", name);
    }
    if (kind == InputKind || value == (double)*valueOf(&self->model, reference)) {
        return fmi2OK;
    }
    if (kind == FixedKind && self->model.mode == Stepping) {
        return report(self, fmi2Error, "%s acts only at the start. Set it before the simulation.", name);
    }
    if (value <= variables[reference].above) {
        return report(self, fmi2Error, "%s must be above %g, not %g.", name, variables[reference].above, given);
    }
    if (!(given >= variables[reference].least && given <= variables[reference].most)) {
        return report(self, fmi2Error, "%s must be from %g to %g, not %g.", name, variables[reference].least,
                      variables[reference].most, given);
    }
    return fmi2OK;
}

fmi2Status fmi2SetReal(fmi2Component c, const fmi2ValueReference references[], size_t count, const fmi2Real values[])
{
    Instance *self = c;

    if (refused(self, Instantiated | Initializing | Stepping, "fmi2SetReal")) {
        return fmi2Error;
    }
    for (size_t n = 0; n < count; n++) {
        if (checkValue(self, references[n], values[n]) != fmi2OK) {
            return fmi2Error;
        }
    }
    /* Setting no values at all is how a tool asks for the outputs of a model that has no inputs. */
    int isInput = count == 0;
    for (size_t n = 0; n < count; n++) {
        *valueOf(&self->model, references[n]) = (Real)values[n];
        isInput |= variables[references[n]].kind == InputKind;
    }
    self->model.answerDue |= isInput && self->model.mode == Stepping;
    return fmi2OK;
}

/* ---- Stepping ---- */

static fmi2Status checkOutputs(Instance *self)
{
    for (size_t n = 0; n < variableCount && !self->toldOfOutput; n++) {
        if (variables[n].kind == OutputKind && !isfinite(*valueOf(&self->model, n))) {
            self->toldOfOutput = 1;
            return report(self, fmi2Warning, "%s is not finite at t = %.9g s. Check the inputs and the parameters.",
                          variables[n].name, self->model.time);
        }
    }
    return fmi2OK;
}

fmi2Status fmi2DoStep(fmi2Component c, fmi2Real time, fmi2Real step, fmi2Boolean noEarlierState)
{
    Instance *self = c;
    int staleInputs = 0;

    (void)noEarlierState;
    if (refused(self, Stepping, "fmi2DoStep")) {
        return fmi2Error;
    }
    Model *model = &self->model;
    const double end = time + step;
    if (!(step >= 0.0 && end + period > end)) {
        return report(self, fmi2Error, "Cannot take a step of %g s from t = %g s.", step, time);
    }
    if (!(fabs(time - model->time) <= 0.5 * period)) {
        return report(self, fmi2Error, "The step starts at t = %.9g s, but the model is at %.9g s.", time, model->time);
    }
    if (step == 0.0) {
        return fmi2OK;
    }
    model->slack = fmin(rounding * period, 0.25 * step);
    if (fabs(model->nextTick - time) <= model->slack) {
        model->nextTick = time; /* so that the rounding of the tool's clock does not add up */
    }
    const double first = model->nextTick;
    for (double ticks = 1.0; model->nextTick < end - model->slack; ticks++) {
        staleInputs |= model->nextTick != time;
        ${name}_step(&model->state, &model->params, &model->in, &model->out);
        model->nextTick = first + ticks * period;
    }
    model->time = end;
    model->answerDue = 0;
    if (staleInputs && variables[0].kind == InputKind && !self->toldOfStep) {
        self->toldOfStep = 1;
        return report(self, fmi2Warning,
                      "A tick fell inside the step of %g s from t = %.9g s, and took the inputs of that step's start. "
                      "For fresh inputs at each tick, use a communication step of %g s, or one that divides it.",
                      step, time, period);
    }
    return checkOutputs(self);
}

/* ---- Saved states ---- */

static fmi2Status save(Instance *self, const void *model, fmi2FMUstate *saved)
{
    if (!*saved && !(*saved = malloc(sizeof(Model)))) {
        return report(self, fmi2Error, "There is no memory for a saved state.");
    }
    memcpy(*saved, model, sizeof(Model));
    return fmi2OK;
}

fmi2Status fmi2GetFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    return c && saved ? save(c, &((Instance *)c)->model, saved) : fmi2Error;
}

fmi2Status fmi2SetFMUstate(fmi2Component c, fmi2FMUstate saved)
{
    if (!c || !saved) {
        return fmi2Error;
    }
    memcpy(&((Instance *)c)->model, saved, sizeof(Model));
    return fmi2OK;
}

fmi2Status fmi2FreeFMUstate(fmi2Component c, fmi2FMUstate *saved)
{
    (void)c;
    if (saved) {
        free(*saved);
        *saved = NULL;
    }
    return fmi2OK;
}

fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, fmi2FMUstate saved, size_t *size)
{
    (void)c, (void)saved;
    *size = sizeof(Model);
    return fmi2OK;
}

fmi2Status fmi2SerializeFMUstate(fmi2Component c, fmi2FMUstate saved, fmi2Byte bytes[], size_t size)
{
    if (!saved || size < sizeof(Model)) {
        return report(c, fmi2Error, "There is no saved state, or no room for its bytes.");
    }
    memcpy(bytes, saved, sizeof(Model));
    return fmi2OK;
}

fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const fmi2Byte bytes[], size_t size, fmi2FMUstate *saved)
{
    if (size != sizeof(Model) || memcmp(bytes, guid, sizeof guid)) {
        return report(c, fmi2Error, "These bytes are not a saved state of this FMU.");
    }
    *saved = NULL; /* tools pass a pointer that they have not set */
    return save(c, bytes, saved);
}

/* ---- What the standard asks for, and this FMU has no use for ---- */

#define OnlyReals(function, Values)                                                                     \
    fmi2Status function(fmi2Component c, const fmi2ValueReference references[], size_t count, Values)   \
    {                                                                                                   \
        (void)references, (void)values;                                                                 \
        return count ? report(c, fmi2Error, "All variables of this FMU are of the type Real.") : fmi2OK; \
    }
OnlyReals(fmi2GetInteger, fmi2Integer values[])
OnlyReals(fmi2GetBoolean, fmi2Boolean values[])
OnlyReals(fmi2GetString, fmi2String values[])
OnlyReals(fmi2SetInteger, const fmi2Integer values[])
OnlyReals(fmi2SetBoolean, const fmi2Boolean values[])
OnlyReals(fmi2SetString, const fmi2String values[])

#define NoStatus(function, Value)                                                \
    fmi2Status function(fmi2Component c, const fmi2StatusKind kind, Value *value) \
    {                                                                            \
        (void)c, (void)kind, (void)value;                                        \
        return fmi2Discard;                                                      \
    }
NoStatus(fmi2GetStatus, fmi2Status)
NoStatus(fmi2GetRealStatus, fmi2Real)
NoStatus(fmi2GetIntegerStatus, fmi2Integer)
NoStatus(fmi2GetBooleanStatus, fmi2Boolean)
NoStatus(fmi2GetStringStatus, fmi2String)

fmi2Status fmi2CancelStep(fmi2Component c) { return report(c, fmi2Error, "No step is ever left pending."); }

fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const fmi2ValueReference unknowns[], size_t unknownCount,
                                        const fmi2ValueReference knowns[], size_t knownCount, const fmi2Real seed[],
                                        fmi2Real values[])
{
    (void)unknowns, (void)unknownCount, (void)knowns, (void)knownCount, (void)seed, (void)values;
    return report(c, fmi2Error, "This FMU gives no derivatives.");
}

fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t count,
                                       const fmi2Integer orders[], const fmi2Real values[])
{
    (void)references, (void)count, (void)orders, (void)values;
    return report(c, fmi2Error, "This FMU holds its inputs, and takes no derivatives of them.");
}

fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const fmi2ValueReference references[], size_t count,
                                        const fmi2Integer orders[], fmi2Real values[])
{
    (void)references, (void)count, (void)orders, (void)values;
    return report(c, fmi2Error, "This FMU gives no derivatives.");
}
