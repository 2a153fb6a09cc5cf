/* It is C99, and needs only the C library and its mathematics.
 *
 * As a program:    cc -O2 rom.c -lm -o rom && ./rom --help
 * In your own:     #define ROM_LIBRARY, and then #include this file. Define ROM_API as static
 *                  too, if other files of that program hold other ROMs.
 *
 *     rom m;
 *     double y[ROM_OUTPUTS];
 *     rom_init(&m, ROM_START);
 *     for (int i = 0; i < 100; i++) {
 *         rom_set(&m, rom_find(rom_input_names, "q"), 1 + 0.1 * sin(m.time));
 *         if (rom_outputs(&m, y) || rom_step(&m, 0.01)) return puts(m.error);
 *     }
 *
 * A rom holds no pointers to memory of its own, so it may be copied, and is never freed.
 */

#include <math.h>
#include <string.h>

#ifndef ROM_API
#define ROM_API
#endif
#define ROM_MEMORY 5 /* the values of an input that are kept, to find its course */

/* A polynomial of the time, in Newton's form. */
typedef struct {
    int order;
    double nodes[ROM_MEMORY], weights[ROM_MEMORY];
} rom_course;

/* Until it is given, an input follows its definition. The history has the newest first. */
typedef struct {
    int given, fresh, sloped, count;
    double value, slope, times[ROM_MEMORY], values[ROM_MEMORY];
    rom_course ahead, behind;
} rom_input;

typedef struct {
    double time;
    const char *error; /* why the last call that failed did so */
    int started, stepped;
    double state[ROM_RANK], last_state[ROM_RANK], last_time, wish, bound;
    rom_input inputs[ROM_INPUTS + 1];
} rom;

/* Those that give an int give 0 for success, except where they say otherwise. */

/* It will start at this time, from the state that cfrom's predict starts from. */
ROM_API void rom_init(rom *m, double time);
/* The place of a name in rom_input_names or in rom_output_names, or -1. */
ROM_API int rom_find(const char *const *names, const char *name);
/* The value that an input has now. Set one that changes before every step. */
ROM_API int rom_set(rom *m, int input, double value);
/* Its rate now, before or after its value. Otherwise that is found from the values so far. */
ROM_API int rom_set_rate(rom *m, int input, double rate);
/* Advance the time. The ROM takes steps of its own within this one. */
ROM_API int rom_step(rom *m, double step);
/* Fill y with the ROM_OUTPUTS values of this time. */
ROM_API int rom_outputs(rom *m, double *y);
/* A sentence if the inputs are now of a kind that the training lacked, or near a training
 * run that has a warning, and else null. */
ROM_API const char *rom_doubt(const rom *m);
