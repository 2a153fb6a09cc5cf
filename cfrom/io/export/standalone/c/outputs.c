ROM_API int rom_outputs(rom *m, double *y)
{
    double columns[WIDTH], z[SIZE];
    if (present(m, columns, z)) return 1;
    evaluate(OUTPUTS, ROM_OUTPUTS, z, y);
    for (int i = 0; i < ROM_OUTPUTS; i++) {
        double divisor = 0;
        for (int j = 0; j < GIVEN; j++) divisor += DIVISORS[i * GIVEN + j] * z[j];
        y[i] = (y[i] + columns[SIZE + i]) / divisor;
        if (!isfinite(y[i])) return fail(m, "The ROM blew up.");
    }
    return 0;
}

ROM_API int rom_outside(rom *m)
{
    double p[ROM_INPUTS + 1];
    parameters_at(m, 0, m->time, p);
    for (int i = 0; i < ROM_INPUTS; i++)
        if (m->inputs[i].given) p[i] = m->inputs[i].value;
    define_parameters(m->inputs, STEADY ? 0 : m->time, p);
    for (int i = 0; i < ROM_INPUTS; i++)
        if (p[i] < LIMITS[i] || p[i] > LIMITS[ROM_INPUTS + i]) return i;
    return -1;
}
