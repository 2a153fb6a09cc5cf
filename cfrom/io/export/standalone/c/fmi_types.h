/* A tool that imports an FMU has the standard's header. Without it, these lines stand in for it. */
#ifdef __has_include
#if !__has_include("fmi2Functions.h") && !defined FMU_STAND_IN
#define FMU_STAND_IN
#endif
#endif

#ifndef FMU_STAND_IN
#include "fmi2Functions.h"
#else
#include <stddef.h>

typedef void *fmi2Component;
typedef const char *fmi2String;
typedef enum { fmi2OK, fmi2Warning, fmi2Discard, fmi2Error, fmi2Fatal, fmi2Pending } fmi2Status;
typedef enum { fmi2ModelExchange, fmi2CoSimulation } fmi2Type;
typedef enum {
    fmi2DoStepStatus,
    fmi2PendingStatus,
    fmi2LastSuccessfulTime,
    fmi2Terminated
} fmi2StatusKind;

typedef struct {
    void (*logger)(void *, fmi2String, fmi2Status, fmi2String, fmi2String, ...);
    void *(*allocateMemory)(size_t, size_t);
    void (*freeMemory)(void *);
    void (*stepFinished)(void *, fmi2Status);
    void *componentEnvironment;
} fmi2CallbackFunctions;

typedef struct {
    int flags[5];
    double nextEventTime;
} fmi2EventInfo;

#if defined _WIN32 && defined FMI2_OVERRIDE_FUNCTION_PREFIX
#define FMI2_Export __declspec(dllexport)
#else
#define FMI2_Export
#endif
#endif
