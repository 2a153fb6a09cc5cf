/* What formulas have and C lacks. A value that is no number is passed on. */

static inline double least(double a, double b) { return a < b || a != a ? a : b; }
static inline double most(double a, double b) { return a > b || a != a ? a : b; }
static inline double sign(double a) { return a > 0 ? 1 : a < 0 ? -1 : a; }
static inline double either(double test, double a, double b) { return test != 0 ? a : b; }

static inline double modulo(double a, double b)
{
    const double left = fmod(a, b);
    return left != 0 && (left < 0) != (b < 0) ? left + b : left;
}

/* Two times have the same mix of branches if no formula has a jump or a kink between them. */
static inline void branch(double *branches, double number)
{
    *branches = 0.9990234375 * *branches + (isfinite(number) ? number : 0.5);
}

/* A table has a time and a value in each row. It gives no number outside its times. */
static inline double look_up(const double *table, int rows, double t, double *branches)
{
    int low = 0, high = rows - 1;
    const double slack = 1e-9 * (table[2 * high] - table[0]);
    if (!(t >= table[0] - slack && t <= table[2 * high] + slack)) return NAN;
    while (high - low > 1) {
        const int middle = (low + high) / 2;
        if (t < table[2 * middle]) high = middle;
        else low = middle;
    }
    branch(branches, low);
    table += 2 * low;
    return table[1] + (table[3] - table[1]) * (t - table[0]) / (table[2] - table[0]);
}
