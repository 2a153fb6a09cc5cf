#ifndef ROM_LIBRARY

#include <stdio.h>
#include <stdlib.h>

static int usage(const char *program, int status)
{
    FILE *stream = status ? stderr : stdout;
    const char *flags = STEADY ? "" : " [--end T] [--interval DT]";
    fprintf(stream, "Usage: %s%s [NAME=NUMBER ...]\n", program, flags);
#ifdef ROM_FIELDS
    fprintf(stream, "With --field NAME, it prints that field at the end, as CSV. The fields are:");
    for (int i = 0; i < ROM_FIELDS; i++) fprintf(stream, " %s", rom_field_names[i]);
    fputc('\n', stream);
#endif
    fprintf(stream, "It prints its outputs as CSV, and has %d input(s).\n", ROM_INPUTS);
    for (int i = 0; i < ROM_INPUTS; i++)
        fprintf(stream, "  %s, trained on %g to %g\n", rom_input_names[i], LIMITS[i],
                LIMITS[ROM_INPUTS + i]);
    return status;
}

static int parse(const char *text, double *value)
{
    char *rest;
    *value = strtod(text, &rest);
    return rest != text && !*rest && isfinite(*value);
}

/* In quotes, and so that no spreadsheet takes it for a formula. */
static void print_name(const char *name)
{
    fputs(strchr("=+-@\t\r", *name) ? ",\"'" : ",\"", stdout);
    for (; *name; name++) {
        if (*name == '"') putchar('"');
        putchar(*name);
    }
    putchar('"');
}

static int print_rows(rom *m, double end, double interval)
{
    int warned = 0;
    fputs("time", stdout);
    for (int i = 0; i < ROM_OUTPUTS; i++) print_name(rom_output_names[i]);
    for (double row = 1;; row++) {
        double y[ROM_OUTPUTS];
        const char *doubt = rom_doubt(m);
        putchar('\n');
        if (doubt && !warned++) fprintf(stderr, "Warning: %s\n", doubt);
        if (rom_outputs(m, y)) return 1;
        printf("%.12g", m->time);
        for (int i = 0; i < ROM_OUTPUTS; i++) printf(",%.12g", y[i]);
        if (m->time >= end - 1e-6 * interval) return putchar('\n') == EOF;
        if (rom_step(m, least(ROM_START + row * interval, end) - m->time)) return putchar('\n'), 1;
    }
}

#ifdef ROM_FIELDS
static int print_field(rom *m, double end, int field)
{
    const int width = rom_field_components[field];
    const char *doubt = rom_doubt(m);
    while (m->time < end) {
        if (rom_step(m, least(INTERVAL, end - m->time))) return 1;
        if (!doubt) doubt = rom_doubt(m);
    }
    if (doubt) fprintf(stderr, "Warning: %s\n", doubt);
    double *values = malloc(sizeof *values * ROM_POINTS * width);
    if (!values || rom_field(m, field, values))
        return values ? free(values), 1 : fail(m, "Out of memory.");
    for (int d = 0; d < ROM_DIMENSION; d++) printf(d ? ",%c" : "%c", "xyz"[d]);
    for (int c = 0; c < width; c++) printf(",value %d", c + 1);
    for (size_t i = 0; i < ROM_POINTS; i++) {
        for (int d = 0; d < ROM_DIMENSION; d++)
            printf(d ? ",%.12g" : "\n%.12g", rom_points[i * ROM_DIMENSION + d]);
        for (int c = 0; c < width; c++) printf(",%.9g", values[i * width + c]);
    }
    free(values);
    return putchar('\n') == EOF;
}
#endif

int main(int count, char **words)
{
    double end = LAST_TIME, interval = INTERVAL, value;
    int field = -1;
    rom m;
    rom_init(&m, ROM_START);
    for (int i = 1; i < count; i++) {
        char *word = words[i], *equals = strchr(word, '=');
        double *flag = !strcmp(word, "--end") ? &end : !strcmp(word, "--interval") ? &interval : 0;
        if (!strcmp(word, "--help") || !strcmp(word, "-h")) return usage(words[0], 0);
#ifdef ROM_FIELDS
        if (!strcmp(word, "--field") && i + 1 < count
            && (field = rom_find(rom_field_names, words[++i])) >= 0)
            continue;
#endif
        if (equals) *equals = 0;
        const int input = rom_find(rom_input_names, word);
        const int understood = flag ? !STEADY && i + 1 < count && parse(words[++i], flag)
            : equals && parse(equals + 1, &value) && !rom_set(&m, input, value);
        if (!understood || !(end >= ROM_START && interval > 0)) {
            fprintf(stderr, "Error: %s is not known, or has a wrong value.\n", word);
            if (flag && !STEADY) fprintf(stderr, "The ROM starts at t = %g.\n", ROM_START);
            return usage(words[0], 2);
        }
    }
#ifdef ROM_FIELDS
    if (field >= 0 && !print_field(&m, STEADY ? ROM_START : end, field)) return 0;
#endif
    if (field < 0 && !print_rows(&m, end, interval)) return 0;
    fprintf(stderr, "Error at t = %g: %s\n", m.time, m.error);
    return 1;
}

#endif
