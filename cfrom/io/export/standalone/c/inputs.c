/* The inputs, and the data that they give.
 *
 * The coordinates z have GIVEN values from the data, of which the last is the viscosity over
 * UNIT, and then the modes' coefficients. The columns have those values, and the load on each rate
 * and on each of the ROWS. Those are the outputs, and then the weights of any fields.
 */

#define SIZE (GIVEN + ROM_RANK)
#define WIDTH (SIZE + ROWS)

static int fail(rom *m, const char *error)
{
    m->error = error;
    return 1;
}

ROM_API void rom_init(rom *m, double time)
{
    memset(m, 0, sizeof *m);
    m->time = time;
    m->wish = INTERVAL;
    m->error = "";
}

ROM_API int rom_find(const char *const *names, const char *name)
{
    for (int i = 0; names[i]; i++)
        if (!strcmp(names[i], name)) return i;
    return -1;
}

ROM_API int rom_set(rom *m, int input, double value)
{
    if (input < 0 || input >= ROM_INPUTS) return fail(m, "There is no such input.");
    if (!isfinite(value)) return fail(m, "An input must be finite.");
    m->inputs[input].given = m->inputs[input].fresh = 1;
    m->inputs[input].value = value;
    return 0;
}

ROM_API int rom_set_rate(rom *m, int input, double rate)
{
    if (input < 0 || input >= ROM_INPUTS) return fail(m, "There is no such input.");
    if (!isfinite(rate)) return fail(m, "An input's rate must be finite.");
    m->inputs[input].sloped = m->inputs[input].fresh = 1;
    m->inputs[input].slope = rate;
    return 0;
}

static double follow(const rom_course *course, double t)
{
    double value = course->weights[course->order];
    for (int i = course->order - 1; i >= 0; i--)
        value = course->weights[i] + (t - course->nodes[i]) * value;
    return value;
}

/* The history that lies before t, after the input's value at t. Gives how many there are. */
static int recall(const rom_input *in, double t, double *times, double *values)
{
    int count = 1;
    times[0] = t;
    values[0] = in->value;
    for (int i = 0; i < in->count && count < ROM_MEMORY; i++)
        if (in->times[i] < t - 1e-8 * INTERVAL - 1e-13 * fabs(t)) {
            times[count] = in->times[i];
            values[count++] = in->values[i];
        }
    return count;
}

/* A polynomial through the last values, of up to the third order. Its terms must shrink, as they
 * do for a smooth signal. After a jump they do not, and the value is held. */
static rom_course course_of(const rom_input *in, double t)
{
    rom_course course = {0, {0}, {0}};
    double terms[ROM_MEMORY] = {0}, reach = 1, largest = 0;
    const int count = recall(in, t, course.nodes, course.weights);
    if (STEADY) return course;
    for (int k = 1; k < count; k++) {
        for (int i = count - 1; i >= k; i--)
            course.weights[i] = (course.weights[i] - course.weights[i - 1])
                                / (course.nodes[i] - course.nodes[i - k]);
        reach *= 2 * t - course.nodes[1] - course.nodes[k - 1];
        terms[k] = fabs(course.weights[k]) * reach;
    }
    course.order = count == 2;
    for (int k = 2; k < count; k++) {
        largest = most(largest, terms[k - 1]);
        if (terms[k] <= 0.8 * largest) course.order = k < 3 ? k : 3;
    }
    /* A rate that is given rules, unless it is that of a chord of this same curve. */
    const double gap = fabs(in->slope - course.weights[1]) * (t - course.nodes[1]);
    if (in->sloped && (course.order < 3 || gap > 2 * (terms[2] + terms[3]))) {
        course.order = 1;
        course.weights[1] = in->slope;
    }
    return course;
}

/* Take the present values into the histories. */
static void remember(rom *m)
{
    for (rom_input *in = m->inputs; in < m->inputs + ROM_INPUTS; in++) {
        double times[ROM_MEMORY] = {0}, values[ROM_MEMORY] = {0};
        in->count = in->given ? recall(in, m->time, times, values) : 0;
        memcpy(in->times, times, sizeof times);
        memcpy(in->values, values, sizeof values);
    }
}

/* An input that has not been set again keeps its value. */
static void hold(rom *m)
{
    for (rom_input *in = m->inputs; in < m->inputs + ROM_INPUTS; in++)
        if (in->given && in->ahead.nodes[0] != m->time) in->fresh = 1;
}

/* p has ROM_INPUTS + 1 places. The inputs take their courses for the last step, or for the next.
 * Gives the branches that the definitions take. */
static double parameters_at(const rom *m, int behind, double t, double *p)
{
    double branches = 0;
    for (int i = 0; i < ROM_INPUTS; i++)
        p[i] = follow(behind ? &m->inputs[i].behind : &m->inputs[i].ahead, t);
    define_parameters(m->inputs, STEADY ? 0 : t, p, &branches);
    return branches;
}

/* v has READINGS + 1 places. Gives the branches that all the formulas take. */
static double readings_at(const rom *m, int behind, double t, double *v)
{
    double p[ROM_INPUTS + 1], branches = parameters_at(m, behind, t, p);
    v[0] = 1;
    read_sensors(t, p, v + 1, &branches);
    return branches;
}

static int columns_at(rom *m, int behind, double t, double *columns)
{
    const double *weight = COLUMNS;
    double v[READINGS + 1];
    readings_at(m, behind, t, v);
    for (int j = 1; j <= READINGS; j++) {
        if (!isfinite(v[j])) return fail(m, "A formula is not finite, or a table has ended.");
        if (POSITIVE[j - 1] != 0 && v[j] <= 0)
            return fail(m, "The viscosity and the diffusivity must be positive.");
    }
    memset(columns, 0, WIDTH * sizeof *columns);
    for (int term = 0; term < SHAPES; term++) { /* the first term gives the shape's coordinates */
        const double share = shape_weight(term, columns);
        for (int i = 0; i < WIDTH; i++)
            for (int j = 0; j <= READINGS; j++) columns[i] += share * *weight++ * v[j];
    }
    return 0;
}

/* The nearest training run to the present inputs. `gaps` gets how far each is from that run's. */
static int nearest_run(const rom *m, double viscosity, double *gaps)
{
    double p[ROM_INPUTS + 1], shortest = HUGE_VAL;
    int nearest = 0;
    parameters_at(m, 0, m->time, p);
    p[ROM_INPUTS] = UNIT * viscosity;
    for (int run = 0; run < RUNS; run++) {
        double square = 0;
        for (int i = 0; i <= ROM_INPUTS; i++)
            square += pow((POINTS[run * (ROM_INPUTS + 1) + i] - p[i]) * POINT_WEIGHTS[i], 2);
        if (square < shortest) shortest = square, nearest = run;
    }
    for (int i = 0; i <= ROM_INPUTS; i++) gaps[i] = p[i] - POINTS[nearest * (ROM_INPUTS + 1) + i];
    return nearest;
}
