/* The ROM in time. Its state is the coefficients plus what the lifts have along the modes, so
 * that its rate needs no rate of any input. */

/* What the lifts of the boundary values have along one mode, or along one output's test. */
static double lifted(int row, const double *z, const double *given)
{
    double sum = 0;
    for (int term = 0; term < SHAPES; term++) {
        const double *weights = INERTIA + (term * (ROM_RANK + ROWS) + row) * GIVEN;
        const double share = shape_weight(term, z);
        for (int j = 0; j < GIVEN; j++) sum += share * weights[j] * given[j];
    }
    return sum;
}

static int coordinates(rom *m, int behind, double t, const double *state, double *columns,
                       double *z)
{
    if (columns_at(m, behind, t, columns)) return 1;
    memcpy(z, columns, GIVEN * sizeof *z);
    for (int i = 0; i < ROM_RANK; i++) z[GIVEN + i] = state[i] - lifted(i, z, z);
    return 0;
}

/* The cubic term that keeps some ROMs bounded. */
static void damp(const double *damping, const double *a, double *rates)
{
    double d[ROM_RANK];
    for (int i = 0; i < ROM_RANK; i++) d[i] = a[i] - damping[2 + i];
    const double shared = damping[0] * most(pow(norm(d) / damping[1], 2) - 1, 0);
    for (int i = 0; i < ROM_RANK; i++) {
        const double past = most(pow(d[i] / damping[2 + 2 * ROM_RANK + i], 2) - 1, 0);
        rates[i] -= (shared + damping[2 + ROM_RANK + i] * past) * d[i];
    }
}

static int rates_at(rom *m, int behind, double t, const double *state, double *rates)
{
    double columns[WIDTH], z[SIZE];
    if (coordinates(m, behind, t, state, columns, z)) return 1;
    evaluate(RATES, ROM_RANK, z, rates);
    for (int i = 0; i < ROM_RANK; i++) rates[i] += columns[GIVEN + i];
    if (DAMPED) damp(DAMPING, z + GIVEN, rates);
    return 0;
}

/* From the time t to the time `end`, by Dormand and Prince's pair of orders 5 and 4. */
static int march(rom *m, int behind, double t, double end)
{
    static const double nodes[7] = {0, 1. / 5, 3. / 10, 4. / 5, 8. / 9, 1, 1};
    static const double stages[7][6] = {
        {0},
        {1. / 5},
        {3. / 40, 9. / 40},
        {44. / 45, -56. / 15, 32. / 9},
        {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
        {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
        {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84}};
    static const double errors[7] = {
        71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40};
    double k[7][ROM_RANK], trial[ROM_RANK], miss[ROM_RANK];
    if (rates_at(m, behind, t, m->state, k[0])) return 1;
    while (t < end) {
        const double left = end - t, count = ceil(left / least(m->wish, INTERVAL) - 1e-9);
        const double h = left / most(count, 1);
        for (int stage = 1; stage < 7; stage++) {
            for (int i = 0; i < ROM_RANK; i++) {
                trial[i] = m->state[i];
                for (int j = 0; j < stage; j++) trial[i] += h * stages[stage][j] * k[j][i];
            }
            if (rates_at(m, behind, least(t + nodes[stage] * h, end), trial, k[stage])) return 1;
        }
        for (int i = 0; i < ROM_RANK; i++) {
            miss[i] = 0;
            for (int j = 0; j < 7; j++) miss[i] += h * errors[j] * k[j][i];
        }
        const double error = norm(miss) / (TOLERANCE * STATE_SIZE);
        if (error <= 1) {
            t = h == left ? end : t + h;
            memcpy(m->state, trial, sizeof trial);
            memcpy(k[0], k[6], sizeof trial);
            if (h > m->wish / 2 || error > 0.02)
                m->wish = h * least(5, 0.9 * pow(error + 1e-10, -0.2));
        } else {
            m->wish = h * (error < HUGE_VAL ? most(0.1, 0.9 * pow(error, -0.2)) : 0.1);
        }
        if (!(norm(m->state) < m->bound) || t + m->wish == t) return fail(m, "The ROM blew up.");
    }
    return 0;
}

/* From the last state to the present time. No step passes a jump or a kink in the data, and so
 * none passes a pulse: each stretch ends just before one, and the next begins just after it. */
static int integrate(rom *m, int behind)
{
    double v[READINGS + 1], t = m->last_time;
    memcpy(m->state, m->last_state, sizeof m->state);
    while (t < m->time) {
        const double branches = readings_at(m, behind, t, v);
        double low = t, high = m->time - t < 1.5 * INTERVAL ? m->time : t + INTERVAL;
        if (readings_at(m, behind, high, v) == branches) low = high;
        while (high - low > 1e-12 * INTERVAL + 1e-15 * fabs(high)) {
            const double middle = (low + high) / 2;
            if (readings_at(m, behind, middle, v) == branches) low = middle;
            else high = middle;
        }
        if (march(m, behind, t, low)) return 1;
        t = high;
    }
    return 0;
}

static int begin(rom *m)
{
    double columns[WIDTH], gaps[ROM_INPUTS + 1], p[ROM_INPUTS + 1], branches = 0;
    if (columns_at(m, 0, m->time, columns)) return 1;
    const int run = nearest_run(m, columns[GIVEN - 1], gaps);
    for (int i = 0; i < ROM_RANK; i++) {
        m->state[i] = INITIALS[run * ROM_RANK + i] + lifted(i, columns, columns);
        for (int j = 0; j < GIVEN; j++)
            m->state[i] += SHIFTS[(run * ROM_RANK + i) * GIVEN + j] * columns[j];
        for (int j = 0; j <= ROM_INPUTS; j++)
            m->state[i] += SLOPES[i * (ROM_INPUTS + 1) + j] * gaps[j];
    }
    parameters_at(m, 0, m->time, p);
    add_start(p, m->state, &branches);
    m->bound = BLOW_UP * most(STATE_SIZE, norm(m->state));
    return 0;
}

/* Bring the state up to date with the inputs that have been set.
 *
 * The last step had to guess where they would go. If one went elsewhere, and did not jump there,
 * that step is taken again. */
static int settle(rom *m)
{
    int again = 0;
    for (rom_input *in = m->inputs; in < m->inputs + ROM_INPUTS; in++) {
        if (!in->fresh) continue;
        in->fresh = 0;
        in->ahead = course_of(in, m->time);
        const double slack = 1e-10 * fabs(in->value), move = fabs(in->value - in->values[0]);
        const double back = follow(&in->ahead, in->times[0]);
        const int smooth = fabs(back - in->values[0]) <= 1e-3 * move + slack;
        const int missed = fabs(follow(&in->behind, m->time) - in->value) > slack;
        if (m->stepped && in->count && smooth && missed) {
            in->behind = in->ahead;
            again = 1;
        }
    }
    return !m->started ? begin(m) : again && integrate(m, 1);
}

ROM_API int rom_step(rom *m, double step)
{
    if (!(step >= 0 && step < HUGE_VAL)) return fail(m, "A step must be finite, and not negative.");
    hold(m);
    if (settle(m)) return 1;
    remember(m);
    const rom before = *m;
    for (rom_input *in = m->inputs; in < m->inputs + ROM_INPUTS; in++) {
        in->behind = in->ahead;
        in->sloped = 0;
    }
    memcpy(m->last_state, m->state, sizeof m->state);
    m->started = m->stepped = 1;
    m->last_time = m->time;
    m->time += step;
    if (!integrate(m, 0)) return 0;
    const char *error = m->error;
    *m = before;
    return fail(m, error);
}

/* The slopes of the given values between two times. They are zero where a table has nothing. */
static void chords(rom *m, double first, double last, const double *now, double *slopes)
{
    double sides[2][WIDTH], times[2] = {m->time + first * INTERVAL, m->time + last * INTERVAL};
    const char *error = m->error;
    for (int side = 0; side < 2; side++)
        if ((m->time >= ROM_START && times[side] < ROM_START)
            || columns_at(m, 0, times[side], sides[side])) {
            memcpy(sides[side], now, sizeof sides[0]);
            times[side] = m->time;
        }
    m->error = error;
    for (int j = 0; j < GIVEN; j++)
        slopes[j] = times[1] != times[0] ? (sides[1][j] - sides[0][j]) / (times[1] - times[0]) : 0;
}

/* The present columns and coordinates. The outputs' loads have the lifts' inertia taken off,
 * without the impulse of any jump. Within one, the rate is far above the mean one around it. */
static int present(rom *m, double *columns, double *z)
{
    double rates[GIVEN], around[GIVEN], before[GIVEN], after[GIVEN];
    if (settle(m) || coordinates(m, 0, m->time, m->state, columns, z)) return 1;
    chords(m, -1e-4, 1e-4, columns, rates);
    chords(m, -0.1, 0.1, columns, around);
    for (int j = 0, known = 0; j < GIVEN; j++) {
        if (fabs(rates[j]) <= 2 * fabs(around[j])) continue;
        if (!known++) chords(m, -0.2, -0.1, columns, before), chords(m, 0.1, 0.2, columns, after);
        rates[j] = least(most(rates[j], least(before[j], after[j])), most(before[j], after[j]));
    }
    for (int i = 0; i < ROWS; i++) columns[SIZE + i] -= lifted(ROM_RANK + i, z, rates);
    return 0;
}
