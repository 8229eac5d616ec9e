/* An FMI 3 model of a rigid shaft, J dw/dt = torque. Like many real FMUs it keeps its state in a global. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

#ifdef _WIN32
#define SHOWN __declspec(dllexport)
#else
#define SHOWN __attribute__((visibility("default")))
#endif
#define ACCESS void *self, const uint32_t *reference, size_t count
enum { OK, WARNING, DISCARD, FAILED };

static struct {
    double time, torque, w, J, ratios[2];
    int64_t teeth, label_size;
    bool locked;
} model = {.J = 1, .ratios = {1, 2}};
static void (*say)(void *, int, const char *, const char *);

static double *real(uint32_t reference)
{
    double *places[] = {&model.time, &model.torque, &model.w, &model.J, model.ratios, &model.torque};
    return places[reference];
}

SHOWN void *fmi3InstantiateCoSimulation(const char *name, const char *token, const char *resources, bool visible,
    bool logging, bool events, bool early, const uint32_t *required, size_t count, void *environment,
    void (*logger)(void *, int, const char *, const char *), void *update)
{
    say = logger;
    return strcmp(token, "{shaft}") ? NULL : &model;
}
SHOWN void fmi3FreeInstance(void *self) {}
SHOWN int fmi3EnterInitializationMode(void *self, bool a, double tolerance, double start, bool b, double stop)
{
    model.time = start;
    return OK;
}
SHOWN int fmi3ExitInitializationMode(void *self) { return OK; }
SHOWN int fmi3Terminate(void *self) { return OK; }

SHOWN int fmi3GetFloat64(ACCESS, double *values, size_t size) { return memcpy(values, real(*reference), 8 * size), OK; }
SHOWN int fmi3SetFloat64(ACCESS, double *values, size_t size) { return memcpy(real(*reference), values, 8 * size), OK; }
SHOWN int fmi3GetInt64(ACCESS, int64_t *values, size_t size) { return *values = model.teeth + model.label_size, OK; }
SHOWN int fmi3SetUInt8(ACCESS, uint8_t *values, size_t size) { return model.teeth = *values, OK; }
SHOWN int fmi3SetBoolean(ACCESS, bool *values, size_t size) { return model.locked = *values, OK; }
SHOWN int fmi3SetString(ACCESS, char **values, size_t size) { return model.label_size = strlen(*values), OK; }
SHOWN int fmi3GetFloat32(ACCESS, float *values, size_t size)
{
    for (size_t n = 0; n < size; n++) {
        values[n] = model.ratios[n] * model.w;
    }
    return size == 2 ? OK : FAILED;
}

SHOWN int fmi3DoStep(void *self, double time, double step, bool final, bool *event, bool *ended, bool *early,
    double *reached)
{
    if (time - model.time > 1e-9 || model.time - time > 1e-9) {
        return say(NULL, FAILED, "", "the step does not start where the last one ended"), FAILED;
    }
    if (model.torque > 1e5) {
        return say(NULL, FAILED, "", "the shaft broke"), FAILED;
    }
    model.w += model.locked ? 0 : step * model.torque / model.J;
    *reached = model.time = time + step;
    *ended = model.time > 100;
    return model.torque > 1e3 ? say(NULL, WARNING, "", "the shaft is creaking"), WARNING : OK;
}
