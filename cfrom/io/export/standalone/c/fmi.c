/* The functions of FMI 2.0. */

#include <stdlib.h>

enum { STATES = STEADY ? 0 : ROM_RANK, FIRST_STATE = ROM_INPUTS + ROM_OUTPUTS };
enum { VARIABLES = FIRST_STATE + 2 * STATES };

typedef struct {
    rom m;
    fmi2CallbackFunctions host;
    int warned, muted[2];
    char name[];
} unit;

static const char *const CATEGORIES[] = {"logStatusError", "logStatusWarning"};

static fmi2Status say(unit *u, fmi2Status status, const char *text)
{
    const char *category = CATEGORIES[status == fmi2Warning];
    if (u->host.logger && !u->muted[status == fmi2Warning])
        u->host.logger(u->host.componentEnvironment, u->name, status, category, "%s", text);
    return status;
}

/* The status for a call that `failed` or did not. */
static fmi2Status verdict(unit *u, int failed)
{
    return failed ? say(u, fmi2Error, u->m.error) : fmi2OK;
}

/* The same, with one warning in a run if there is a reason for doubt. */
static fmi2Status watched(unit *u, int failed)
{
    const char *doubt = u->warned ? 0 : rom_doubt(&u->m);
    if (!doubt) return verdict(u, failed);
    u->warned = 1;
    say(u, fmi2Warning, doubt);
    return failed ? verdict(u, failed) : fmi2Warning;
}

static fmi2Status lacks(unit *u, size_t count)
{
    return count ? say(u, fmi2Error, "This FMU has no such variable or ability.") : fmi2OK;
}

static int derivatives(rom *m, double *rates)
{
#if STEADY
    return 0;
#else
    return settle(m) || rates_at(m, 0, m->time, m->state, rates);
#endif
}

FMI2_Export const char *fmi2GetTypesPlatform(void) { return "default"; }
FMI2_Export const char *fmi2GetVersion(void) { return "2.0"; }

/* Errors and warnings are no debugging, so both are logged until a host turns them off. */
FMI2_Export fmi2Status fmi2SetDebugLogging(fmi2Component c, int on, size_t n,
                                           const fmi2String *kinds)
{
    unit *u = c;
    for (int k = 0; k < 2; k++)
        for (size_t i = 0; i < (n ? n : 1); i++)
            if (!n || !strcmp(kinds[i], CATEGORIES[k])) u->muted[k] = !on;
    return fmi2OK;
}

FMI2_Export fmi2Component fmi2Instantiate(const char *name, fmi2Type kind, const char *guid,
                                          const char *resources, const fmi2CallbackFunctions *host,
                                          int visible, int logging)
{
    unit *u = name && guid && host ? calloc(1, sizeof *u + strlen(name) + 1) : 0;
    if (!u) return 0;
    strcpy(u->name, name);
    u->host = *host;
    rom_init(&u->m, ROM_START);
    if (!strcmp(guid, FMU_GUID)) return u;
    say(u, fmi2Error, "The description is that of another FMU.");
    free(u);
    return 0;
}

FMI2_Export void fmi2FreeInstance(fmi2Component c) { free(c); }

FMI2_Export fmi2Status fmi2SetupExperiment(fmi2Component c, int strict, double tolerance,
                                           double start, int ends, double end)
{
    unit *u = c;
    u->m.time = start;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2EnterInitializationMode(fmi2Component c) { return fmi2OK; }

FMI2_Export fmi2Status fmi2ExitInitializationMode(fmi2Component c)
{
    unit *u = c;
    hold(&u->m);
    const int failed = settle(&u->m);
    remember(&u->m);
    u->m.started = 1;
    return watched(u, failed);
}

FMI2_Export fmi2Status fmi2Terminate(fmi2Component c) { return fmi2OK; }

FMI2_Export fmi2Status fmi2Reset(fmi2Component c)
{
    unit *u = c;
    rom_init(&u->m, ROM_START);
    u->warned = 0;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetReal(fmi2Component c, const unsigned *places, size_t n,
                                   double *values)
{
    unit *u = c;
    double p[ROM_INPUTS + 1], y[ROM_OUTPUTS], rates[ROM_RANK] = {0};
    int has_outputs = 0, has_rates = 0;
    if (settle(&u->m)) return verdict(u, 1);
    parameters_at(&u->m, 0, u->m.time, p);
    for (size_t i = 0; i < n; i++) {
        if (places[i] >= VARIABLES) return lacks(u, 1);
        const int place = (int)places[i];
        if (place < ROM_INPUTS) {
            values[i] = u->m.inputs[place].given ? u->m.inputs[place].value : p[place];
        } else if (place < FIRST_STATE) {
            if (!has_outputs++ && rom_outputs(&u->m, y)) return watched(u, 1);
            values[i] = y[place - ROM_INPUTS];
        } else if (place < FIRST_STATE + STATES) {
            values[i] = u->m.state[place - FIRST_STATE];
        } else {
            if (!has_rates++ && derivatives(&u->m, rates)) return verdict(u, 1);
            values[i] = rates[place - FIRST_STATE - STATES];
        }
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetReal(fmi2Component c, const unsigned *places, size_t n,
                                   const double *values)
{
    unit *u = c;
    for (size_t i = 0; i < n; i++)
        if (rom_set(&u->m, (int)places[i], values[i])) return verdict(u, 1);
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetInteger(fmi2Component c, const unsigned *places, size_t n, int *v)
{
    return lacks(c, n);
}

FMI2_Export fmi2Status fmi2GetBoolean(fmi2Component c, const unsigned *places, size_t n, int *v)
{
    return lacks(c, n);
}

FMI2_Export fmi2Status fmi2GetString(fmi2Component c, const unsigned *places, size_t n,
                                     fmi2String *v)
{
    return lacks(c, n);
}

FMI2_Export fmi2Status fmi2SetInteger(fmi2Component c, const unsigned *places, size_t n,
                                      const int *v)
{
    return lacks(c, n);
}

FMI2_Export fmi2Status fmi2SetBoolean(fmi2Component c, const unsigned *places, size_t n,
                                      const int *v)
{
    return lacks(c, n);
}

FMI2_Export fmi2Status fmi2SetString(fmi2Component c, const unsigned *places, size_t n,
                                     const fmi2String *v)
{
    return lacks(c, n);
}

FMI2_Export fmi2Status fmi2GetFMUstate(fmi2Component c, void **kept)
{
    unit *u = c;
    if (!*kept && !(*kept = malloc(sizeof u->m))) return say(u, fmi2Error, "Out of memory.");
    memcpy(*kept, &u->m, sizeof u->m);
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetFMUstate(fmi2Component c, void *kept)
{
    unit *u = c;
    memcpy(&u->m, kept, sizeof u->m);
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2FreeFMUstate(fmi2Component c, void **kept)
{
    if (!kept) return fmi2OK;
    free(*kept);
    *kept = 0;
    return fmi2OK;
}

/* The bytes of a state. Its checksum covers all that comes before it. */
typedef struct {
    char format[24], guid[40];
    rom m;
    unsigned long long checksum;
} saved_state;

static const char FORMAT[] = "cfrom FMU state 1";

/* Fowler, Noll and Vo's hash. */
static unsigned long long checksum_of(const saved_state *saved)
{
    unsigned long long hash = 14695981039346656037ull;
    const unsigned char *byte = (const void *)saved, *end = (const void *)&saved->checksum;
    while (byte < end) hash = (hash ^ *byte++) * 1099511628211ull;
    return hash;
}

FMI2_Export fmi2Status fmi2SerializedFMUstateSize(fmi2Component c, void *kept, size_t *size)
{
    return *size = sizeof(saved_state), fmi2OK;
}

FMI2_Export fmi2Status fmi2SerializeFMUstate(fmi2Component c, void *kept, char *bytes, size_t n)
{
    saved_state saved;
    if (!kept || n < sizeof saved)
        return say(c, fmi2Error, "There is no state, or no room for it.");
    memset(&saved, 0, sizeof saved);
    strcpy(saved.format, FORMAT);
    strcpy(saved.guid, FMU_GUID);
    memcpy(&saved.m, kept, sizeof saved.m);
    saved.m.error = 0;
    saved.checksum = checksum_of(&saved);
    memcpy(bytes, &saved, sizeof saved);
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2DeSerializeFMUstate(fmi2Component c, const char *bytes, size_t n,
                                               void **kept)
{
    saved_state saved;
    memset(&saved, 0, sizeof saved);
    if (bytes) memcpy(&saved, bytes, n < sizeof saved ? n : sizeof saved);
    if (memcmp(saved.format, FORMAT, sizeof FORMAT)
        || memcmp(saved.guid, FMU_GUID, sizeof FMU_GUID))
        return say(c, fmi2Error, "These bytes are no state of this FMU.");
    int sound = n >= sizeof saved && saved.checksum == checksum_of(&saved);
    for (const rom_input *in = saved.m.inputs; in < saved.m.inputs + ROM_INPUTS; in++)
        sound &= (unsigned)in->count <= ROM_MEMORY && (unsigned)in->ahead.order < ROM_MEMORY
                 && (unsigned)in->behind.order < ROM_MEMORY;
    if (!sound) return say(c, fmi2Error, "This saved state is damaged, or cut short.");
    if (!(*kept = malloc(sizeof saved.m))) return say(c, fmi2Error, "Out of memory.");
    saved.m.error = "";
    memcpy(*kept, &saved.m, sizeof saved.m);
    return fmi2OK;
}

/* Move one input now, and leave its rate and its past as they are. */
static void shift_input(rom *m, int input, double change)
{
    rom_input *in = m->inputs + input;
    if (!in->given) { /* it takes the value and the rate of its definition */
        double p[3][ROM_INPUTS + 1];
        const double step = 1e-4 * INTERVAL;
        for (int i = 0; i < 3; i++) parameters_at(m, 0, m->time + (i - 1) * step, p[i]);
        const double slope = (p[2][input] - p[0][input]) / (2 * step);
        const rom_course line = {1, {m->time}, {p[1][input], isfinite(slope) ? slope : 0}};
        in->given = 1;
        in->value = p[1][input];
        in->ahead = line;
    }
    in->value += change;
    in->ahead.weights[0] += change;
}

/* A central difference. It is exact for the states, unless the ROM is damped, since the rates and
 * the outputs are quadratic in them. */
FMI2_Export fmi2Status fmi2GetDirectionalDerivative(fmi2Component c, const unsigned *of,
                                                    size_t rows, const unsigned *by, size_t columns,
                                                    const double *seed, double *result)
{
    unit *u = c;
    double p[ROM_INPUTS + 1], values[2][VARIABLES], reach = 0;
    if (settle(&u->m)) return verdict(u, 1);
    parameters_at(&u->m, 0, u->m.time, p);
    for (size_t j = 0; j < columns; j++) {
        const int k = by[j] < VARIABLES ? (int)by[j] : -1, input = k >= 0 && k < ROM_INPUTS;
        if (!input && (k < FIRST_STATE || k >= FIRST_STATE + STATES))
            return say(u, fmi2Error, "A derivative is taken by inputs and states alone.");
        const double range = input ? LIMITS[ROM_INPUTS + k] - LIMITS[k] : 0;
        const double size = input ? most(fabs(p[k]), 0.01 * range) : STATE_SIZE;
        reach = most(reach, fabs(seed[j]) / (size > 0 ? size : 1));
    }
    const double step = reach > 0 ? 1e-5 / reach : 1;
    for (int side = 0; side < 2; side++) {
        rom m = u->m;
        for (size_t j = 0; j < columns; j++) {
            const double change = (side ? step : -step) * seed[j];
            const int k = (int)by[j];
            if (k >= FIRST_STATE) m.state[k - FIRST_STATE] += change, m.started = 1;
            else if (change != 0) shift_input(&m, k, change);
        }
        if (rom_outputs(&m, values[side] + ROM_INPUTS)
            || derivatives(&m, values[side] + FIRST_STATE + STATES))
            return say(u, fmi2Error, m.error);
        memcpy(values[side] + FIRST_STATE, m.state, STATES * sizeof(double));
    }
    for (size_t i = 0; i < rows; i++) {
        if (of[i] >= VARIABLES || (int)of[i] < ROM_INPUTS)
            return say(u, fmi2Error, "A derivative is taken of outputs, states and rates alone.");
        result[i] = (values[1][of[i]] - values[0][of[i]]) / (2 * step);
    }
    return fmi2OK;
}

/* Model exchange */

FMI2_Export fmi2Status fmi2EnterEventMode(fmi2Component c) { return fmi2OK; }
FMI2_Export fmi2Status fmi2EnterContinuousTimeMode(fmi2Component c) { return fmi2OK; }

FMI2_Export fmi2Status fmi2GetEventIndicators(fmi2Component c, double *indicators, size_t n)
{
    return lacks(c, n);
}

FMI2_Export fmi2Status fmi2NewDiscreteStates(fmi2Component c, fmi2EventInfo *found)
{
    memset(found, 0, sizeof *found);
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2CompletedIntegratorStep(fmi2Component c, int settled, int *event,
                                                   int *terminate)
{
    unit *u = c;
    rom *m = &u->m;
    *event = *terminate = 0;
    hold(m);
    if (settle(m)) return verdict(u, 1);
    remember(m);
    return watched(u, !STEADY && !(norm(m->state) < m->bound) && fail(m, "The ROM blew up."));
}

/* Some solvers set the inputs only between their steps. Within one, each follows its course. */
FMI2_Export fmi2Status fmi2SetTime(fmi2Component c, double time)
{
    unit *u = c;
    if (u->m.started && settle(&u->m)) return verdict(u, 1);
    u->m.time = time;
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2SetContinuousStates(fmi2Component c, const double *states, size_t n)
{
    unit *u = c;
    if (n != STATES) return lacks(u, 1);
    for (size_t i = 0; i < n; i++) u->m.state[i] = states[i];
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetContinuousStates(fmi2Component c, double *states, size_t n)
{
    unit *u = c;
    if (n != STATES) return lacks(u, 1);
    const int failed = settle(&u->m);
    for (size_t i = 0; i < n; i++) states[i] = u->m.state[i];
    return verdict(u, failed);
}

FMI2_Export fmi2Status fmi2GetDerivatives(fmi2Component c, double *rates, size_t n)
{
    unit *u = c;
    return n != STATES ? lacks(u, 1) : verdict(u, derivatives(&u->m, rates));
}

FMI2_Export fmi2Status fmi2GetNominalsOfContinuousStates(fmi2Component c, double *nominals,
                                                         size_t n)
{
    for (size_t i = 0; i < n; i++) nominals[i] = STATE_SIZE;
    return fmi2OK;
}

/* Co-simulation */

FMI2_Export fmi2Status fmi2SetRealInputDerivatives(fmi2Component c, const unsigned *places,
                                                   size_t n, const int *orders,
                                                   const double *values)
{
    unit *u = c;
    for (size_t i = 0; i < n; i++) {
        if (orders[i] != 1 && values[i] != 0)
            return say(u, fmi2Error, "This FMU takes only the first derivative of an input.");
        if (orders[i] == 1 && rom_set_rate(&u->m, (int)places[i], values[i])) return verdict(u, 1);
    }
    return fmi2OK;
}

FMI2_Export fmi2Status fmi2GetRealOutputDerivatives(fmi2Component c, const unsigned *places,
                                                    size_t n, const int *orders, double *values)
{
    return lacks(c, n);
}

FMI2_Export fmi2Status fmi2DoStep(fmi2Component c, double time, double step, int settled)
{
    unit *u = c;
    if (fabs(time - u->m.time) > 1e-6 * INTERVAL + 1e-9 * fabs(time))
        return say(u, fmi2Error, "A step must begin where the last one ended.");
    return watched(u, rom_step(&u->m, most(time + step - u->m.time, least(step, 0))));
}

FMI2_Export fmi2Status fmi2CancelStep(fmi2Component c) { return lacks(c, 1); }

FMI2_Export fmi2Status fmi2GetStatus(fmi2Component c, fmi2StatusKind kind, fmi2Status *value)
{
    return fmi2Discard;
}

FMI2_Export fmi2Status fmi2GetIntegerStatus(fmi2Component c, fmi2StatusKind kind, int *value)
{
    return fmi2Discard;
}

FMI2_Export fmi2Status fmi2GetStringStatus(fmi2Component c, fmi2StatusKind kind, const char **value)
{
    return fmi2Discard;
}

/* The only real one is the last time that was reached, and the only flag a wish to end. */
FMI2_Export fmi2Status fmi2GetRealStatus(fmi2Component c, fmi2StatusKind kind, double *value)
{
    unit *u = c;
    return *value = u->m.time, fmi2OK;
}

FMI2_Export fmi2Status fmi2GetBooleanStatus(fmi2Component c, fmi2StatusKind kind, int *value)
{
    return *value = 0, fmi2OK;
}
