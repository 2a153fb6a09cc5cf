/* The steady ROM, by Newton's method with continuation from the nearest training run. */

/* Gauss's method. The last column has the right-hand side, and gets the solution. */
static void eliminate(double work[ROM_RANK][ROM_RANK + 1])
{
    for (int j = 0; j < ROM_RANK; j++) {
        int pivot = j;
        for (int i = j + 1; i < ROM_RANK; i++)
            if (fabs(work[i][j]) > fabs(work[pivot][j])) pivot = i;
        for (int k = j; k <= ROM_RANK; k++) {
            const double kept = work[j][k];
            work[j][k] = work[pivot][k];
            work[pivot][k] = kept;
        }
        for (int i = j + 1; i < ROM_RANK; i++)
            for (int k = ROM_RANK; k >= j; k--) work[i][k] -= work[i][j] / work[j][j] * work[j][k];
    }
    for (int i = ROM_RANK - 1; i >= 0; i--) {
        for (int k = i + 1; k < ROM_RANK; k++) work[i][ROM_RANK] -= work[i][k] * work[k][ROM_RANK];
        work[i][ROM_RANK] /= work[i][i];
    }
}

/* Whether it converged. It gives up once a step is no shorter than the last. */
static int newton(const double *load, double *z)
{
    double work[ROM_RANK][ROM_RANK + 1], change[ROM_RANK], last = HUGE_VAL;
    for (int iteration = 0; iteration < 12; iteration++) {
        const double *weight = RATES;
        evaluate(RATES, ROM_RANK, z, change);
        memset(work, 0, sizeof work);
        for (int term = 0; term < SHAPES; term++) {
            const double share = shape_weight(term, z);
            for (int i = 0; i < ROM_RANK; i++) {
                double slopes[SIZE] = {0};
                for (int j = 0; j < SIZE; j++)
                    for (int k = j; k < SIZE; k++, weight++) {
                        slopes[j] += *weight * z[k];
                        slopes[k] += *weight * z[j];
                    }
                for (int j = 0; j < ROM_RANK; j++) work[i][j] += share * slopes[GIVEN + j];
                work[i][ROM_RANK] = change[i] + load[i];
            }
        }
        eliminate(work);
        for (int i = 0; i < ROM_RANK; i++) z[GIVEN + i] -= change[i] = work[i][ROM_RANK];
        if (!(norm(change) < last)) return 0;
        if ((last = norm(change)) <= 1e-9 * hypot(norm(z + GIVEN), STATE_SIZE)) return 1;
    }
    return 0;
}

/* The columns and the coordinates, for the present inputs and the data of t = 0. */
static int present(rom *m, double *columns, double *z)
{
    double gaps[ROM_INPUTS + 1], before[ROM_RANK], load[ROM_RANK], good[SIZE];
    double done = 0, stride = 1;
    if (settle(m) || columns_at(m, 0, 0, columns)) return 1;
    const double *known = KNOWN + SIZE * nearest_run(m, columns[GIVEN - 1], gaps);
    evaluate(RATES, ROM_RANK, known, before);
    memcpy(good, known, sizeof good);
    while (done < 1 && stride > 1e-3) {
        const double share = least(1, done + stride);
        memcpy(z, good, sizeof good);
        for (int j = 0; j < GIVEN; j++) z[j] = share * columns[j] + (1 - share) * known[j];
        for (int i = 0; i < ROM_RANK; i++)
            load[i] = share * columns[GIVEN + i] - (1 - share) * before[i];
        const int converged = newton(load, z);
        stride = (share - done) * (converged ? 2 : 0.25);
        if (converged) done = share, memcpy(good, z, sizeof good);
    }
    return done < 1 && fail(m, "Newton's method found no steady state of the ROM.");
}
