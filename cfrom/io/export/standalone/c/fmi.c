/* The functions of FMI 2.0, with the types that the standard gives them. */

#include <stdlib.h>

#ifdef FMI2_FUNCTION_PREFIX
#define JOIN(a, b) a##b
#define JOINED(a, b) JOIN(a, b)
#define FMI(type, name) type JOINED(FMI2_FUNCTION_PREFIX, fmi2##name)
#elif defined _WIN32
#define FMI(type, name) __declspec(dllexport) type fmi2##name
#else
#define FMI(type, name) __attribute__((visibility("default"))) type fmi2##name
#endif

enum { FMI_OK, FMI_WARNING, FMI_DISCARD, FMI_ERROR };
enum { STATES = STEADY ? 0 : ROM_RANK, FIRST_STATE = ROM_INPUTS + ROM_OUTPUTS };

typedef struct {
    void (*logger)(void *, const char *, int, const char *, const char *, ...);
    void *(*allocate)(size_t, size_t);
    void (*release)(void *);
    void (*finished)(void *, int);
    void *environment;
} callbacks;

typedef struct {
    int needed, terminate, nominals_changed, values_changed, timed;
    double time;
} events;

typedef struct {
    rom m;
    callbacks host;
    int warned;
    char name[];
} unit;

static int say(unit *u, int status, const char *text)
{
    const char *category = status == FMI_WARNING ? "logStatusWarning" : "logStatusError";
    if (u->host.logger) u->host.logger(u->host.environment, u->name, status, category, "%s", text);
    return status;
}

/* The status for a call that `failed` or did not. */
static int verdict(unit *u, int failed)
{
    return failed ? say(u, FMI_ERROR, u->m.error) : FMI_OK;
}

/* The same, with one warning in a run if there is a reason for doubt. */
static int watched(unit *u, int failed)
{
    const char *doubt = u->warned ? 0 : rom_doubt(&u->m);
    if (!doubt) return verdict(u, failed);
    u->warned = 1;
    say(u, FMI_WARNING, doubt);
    return failed ? verdict(u, failed) : FMI_WARNING;
}

static int lacks(unit *u, size_t count)
{
    return count ? say(u, FMI_ERROR, "This FMU has no such variable or ability.") : FMI_OK;
}

static int derivatives(rom *m, double *rates)
{
#if STEADY
    return 0;
#else
    return settle(m) || rates_at(m, 0, m->time, m->state, rates);
#endif
}

FMI(const char *, GetTypesPlatform)(void) { return "default"; }
FMI(const char *, GetVersion)(void) { return "2.0"; }
FMI(int, SetDebugLogging)(unit *u, int on, size_t n, const char *const *kinds) { return FMI_OK; }

FMI(unit *, Instantiate)(const char *name, int kind, const char *guid, const char *resources,
                         const callbacks *host, int visible, int logging)
{
    unit *u = name && guid && host ? calloc(1, sizeof *u + strlen(name) + 1) : 0;
    if (!u) return 0;
    strcpy(u->name, name);
    u->host = *host;
    rom_init(&u->m, ROM_START);
    if (!strcmp(guid, FMU_GUID)) return u;
    say(u, FMI_ERROR, "The description is that of another FMU.");
    free(u);
    return 0;
}

FMI(void, FreeInstance)(unit *u) { free(u); }

FMI(int, SetupExperiment)(unit *u, int strict, double tolerance, double start, int ends, double end)
{
    u->m.time = start;
    return FMI_OK;
}

FMI(int, EnterInitializationMode)(unit *u) { return FMI_OK; }

FMI(int, ExitInitializationMode)(unit *u)
{
    hold(&u->m);
    const int failed = settle(&u->m);
    remember(&u->m);
    u->m.started = 1;
    return watched(u, failed);
}

FMI(int, Terminate)(unit *u) { return FMI_OK; }

FMI(int, Reset)(unit *u)
{
    rom_init(&u->m, ROM_START);
    u->warned = 0;
    return FMI_OK;
}

FMI(int, GetReal)(unit *u, const unsigned *places, size_t n, double *values)
{
    double p[ROM_INPUTS + 1], y[ROM_OUTPUTS], rates[ROM_RANK] = {0};
    int has_outputs = 0, has_rates = 0;
    if (settle(&u->m)) return verdict(u, 1);
    parameters_at(&u->m, 0, u->m.time, p);
    for (size_t i = 0; i < n; i++) {
        if (places[i] >= FIRST_STATE + 2 * STATES) return lacks(u, 1);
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
    return FMI_OK;
}

FMI(int, SetReal)(unit *u, const unsigned *places, size_t n, const double *values)
{
    for (size_t i = 0; i < n; i++)
        if (rom_set(&u->m, (int)places[i], values[i])) return verdict(u, 1);
    return FMI_OK;
}

FMI(int, GetInteger)(unit *u, const unsigned *places, size_t n, int *v) { return lacks(u, n); }
FMI(int, GetBoolean)(unit *u, const unsigned *places, size_t n, int *v) { return lacks(u, n); }
FMI(int, GetString)(unit *u, const unsigned *places, size_t n, char **v) { return lacks(u, n); }
FMI(int, SetInteger)(unit *u, const unsigned *places, size_t n, int *v) { return lacks(u, n); }
FMI(int, SetBoolean)(unit *u, const unsigned *places, size_t n, int *v) { return lacks(u, n); }
FMI(int, SetString)(unit *u, const unsigned *places, size_t n, char **v) { return lacks(u, n); }

FMI(int, GetFMUstate)(unit *u, void **kept)
{
    if (!*kept && !(*kept = malloc(sizeof u->m))) return say(u, FMI_ERROR, "Out of memory.");
    memcpy(*kept, &u->m, sizeof u->m);
    return FMI_OK;
}

FMI(int, SetFMUstate)(unit *u, void *kept)
{
    memcpy(&u->m, kept, sizeof u->m);
    return FMI_OK;
}

FMI(int, FreeFMUstate)(unit *u, void **kept)
{
    free(*kept);
    *kept = 0;
    return FMI_OK;
}

FMI(int, SerializedFMUstateSize)(unit *u, void *kept, size_t *size) { return lacks(u, 1); }
FMI(int, SerializeFMUstate)(unit *u, void *kept, char *bytes, size_t n) { return lacks(u, 1); }
FMI(int, DeSerializeFMUstate)(unit *u, char *bytes, size_t n, void **kept) { return lacks(u, 1); }

FMI(int, GetDirectionalDerivative)(unit *u, const unsigned *of, size_t rows, const unsigned *by,
                                   size_t columns, const double *seed, double *result)
{
    return lacks(u, 1);
}

/* Model exchange */

FMI(int, EnterEventMode)(unit *u) { return FMI_OK; }
FMI(int, EnterContinuousTimeMode)(unit *u) { return FMI_OK; }
FMI(int, GetEventIndicators)(unit *u, double *indicators, size_t n) { return lacks(u, n); }

FMI(int, NewDiscreteStates)(unit *u, events *found)
{
    memset(found, 0, sizeof *found);
    return FMI_OK;
}

FMI(int, CompletedIntegratorStep)(unit *u, int settled, int *event, int *terminate)
{
    rom *m = &u->m;
    *event = *terminate = 0;
    hold(m);
    if (settle(m)) return verdict(u, 1);
    remember(m);
    return watched(u, !STEADY && !(norm(m->state) < m->bound) && fail(m, "The ROM blew up."));
}

/* Some solvers set the inputs only between their steps. Within one, each follows its course. */
FMI(int, SetTime)(unit *u, double time)
{
    if (u->m.started && settle(&u->m)) return verdict(u, 1);
    u->m.time = time;
    return FMI_OK;
}

FMI(int, SetContinuousStates)(unit *u, const double *states, size_t n)
{
    if (n != STATES) return lacks(u, 1);
    for (size_t i = 0; i < n; i++) u->m.state[i] = states[i];
    return FMI_OK;
}

FMI(int, GetContinuousStates)(unit *u, double *states, size_t n)
{
    if (n != STATES) return lacks(u, 1);
    const int failed = settle(&u->m);
    for (size_t i = 0; i < n; i++) states[i] = u->m.state[i];
    return verdict(u, failed);
}

FMI(int, GetDerivatives)(unit *u, double *rates, size_t n)
{
    return n != STATES ? lacks(u, 1) : verdict(u, derivatives(&u->m, rates));
}

FMI(int, GetNominalsOfContinuousStates)(unit *u, double *nominals, size_t n)
{
    for (size_t i = 0; i < n; i++) nominals[i] = STATE_SIZE;
    return FMI_OK;
}

/* Co-simulation */

FMI(int, SetRealInputDerivatives)(unit *u, const unsigned *places, size_t n, const int *orders,
                                  const double *values)
{
    for (size_t i = 0; i < n; i++) {
        if (orders[i] != 1 && values[i] != 0)
            return say(u, FMI_ERROR, "This FMU takes only the first derivative of an input.");
        if (orders[i] == 1 && rom_set_rate(&u->m, (int)places[i], values[i])) return verdict(u, 1);
    }
    return FMI_OK;
}

FMI(int, GetRealOutputDerivatives)(unit *u, const unsigned *places, size_t n, const int *orders,
                                   double *values)
{
    return lacks(u, n);
}

FMI(int, DoStep)(unit *u, double time, double step, int settled)
{
    if (fabs(time - u->m.time) > 1e-6 * INTERVAL + 1e-9 * fabs(time))
        return say(u, FMI_ERROR, "A step must begin where the last one ended.");
    return watched(u, rom_step(&u->m, most(time + step - u->m.time, least(step, 0))));
}

FMI(int, CancelStep)(unit *u) { return lacks(u, 1); }
FMI(int, GetStatus)(unit *u, int kind, int *value) { return FMI_DISCARD; }
FMI(int, GetIntegerStatus)(unit *u, int kind, int *value) { return FMI_DISCARD; }
FMI(int, GetStringStatus)(unit *u, int kind, const char **value) { return FMI_DISCARD; }

/* The only real one is the last time that was reached, and the only flag a wish to end. */
FMI(int, GetRealStatus)(unit *u, int kind, double *value) { return *value = u->m.time, FMI_OK; }
FMI(int, GetBooleanStatus)(unit *u, int kind, int *value) { return *value = 0, FMI_OK; }
