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

/* Whether no other training run lies between a point and this one. */
static int is_beside(const double *point, int run)
{
    for (int other = 0; other < RUNS; other++) {
        double product = 0, apart = 0;
        for (int i = 0; i <= ROM_INPUTS; i++) {
            const double there = POINTS[other * (ROM_INPUTS + 1) + i], weight = POINT_WEIGHTS[i];
            const double gap = (there - POINTS[run * (ROM_INPUTS + 1) + i]) * weight;
            product += (there - point[i]) * weight * gap;
            apart += fabs(gap);
        }
        if (apart > 0 && product <= 1e-12) return 0;
    }
    return 1;
}

/* Each check has two quadratic forms in the readings: what the ROM misses, and the most it may. */
ROM_API const char *rom_doubt(const rom *m)
{
    double p[ROM_INPUTS + 1], v[READINGS + 1] = {1}, branches = 0;
    const double t = STEADY ? 0 : m->time, *weight = FORMS;
    for (int i = 0; i < ROM_INPUTS; i++) p[i] = m->inputs[i].value;
    define_parameters(m->inputs, t, p, &branches);
    for (int i = 0; i < ROM_INPUTS; i++)
        if (p[i] < LIMITS[i] || p[i] > LIMITS[ROM_INPUTS + i]) return DOUBTS[i];
    read_sensors(t, p, v + 1, &branches);
    for (int check = 0; check < CHECKS; check++) {
        double squares[2] = {0, 0};
        for (int side = 0; side < 2; side++)
            for (int j = 0; j <= READINGS; j++)
                for (int k = 0; k <= READINGS; k++) squares[side] += *weight++ * v[j] * v[k];
        if (squares[0] > most(squares[1], 1e-24)) return DOUBTS[ROM_INPUTS + check];
    }
    p[ROM_INPUTS] = 0;
    for (int j = 0; j <= READINGS; j++)
        p[ROM_INPUTS] += UNIT * COLUMNS[(GIVEN - 1) * (READINGS + 1) + j] * v[j];
    for (int i = 0; i < WARNED; i++)
        if (is_beside(p, (int)WARNED_RUNS[i])) return DOUBTS[ROM_INPUTS + CHECKS + i];
    return 0;
}
