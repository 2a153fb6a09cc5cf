/* The steady ROM that interpolates. Each output is a power law times a Gaussian process.
 *
 * A place has three axes for each input. One with a knee has the logarithm of the input plus a
 * shift, which goes on as a line below that knee.
 */

#define AXES (3 * ROM_INPUTS)

static double response(int output, const double *place)
{
    const double *trend = TRENDS + output * (1 + AXES), *inverse = INVERSE_LENGTHS + output * AXES;
    double sum = trend[0], power = 0;
    for (int j = 0; j < AXES; j++) {
        sum += trend[1 + j] * place[j];
        power += POWERS[output * AXES + j] * place[j];
    }
    for (int run = 0; run < RUNS; run++) {
        double square = 0;
        for (int j = 0; j < AXES; j++)
            square += pow((PLACES[run * AXES + j] - place[j]) * inverse[j], 2);
        const double r = sqrt(5 * square), rough = (1 + r + r * r / 3) * exp(-r);
        sum += WEIGHTS[output * RUNS + run] * (ROUGH[output] > 0 ? rough : 1 / sqrt(1 + square));
    }
    return exp(power) * sum;
}

/* The outputs are the loads on their own rows, and the coordinates play no part. */
static int present(rom *m, double *columns, double *z)
{
    double p[ROM_INPUTS + 1], place[AXES];
    (void)nearest_run, (void)norm, (void)columns_at;
    if (settle(m)) return 1;
    parameters_at(m, 0, 0, p);
    for (int j = 0; j < AXES; j++) {
        const double x = p[j % ROM_INPUTS] + SHIFTS[j], knee = KNEES[j];
        place[j] = knee > 0 ? log(most(x, knee)) + least(x / knee - 1, 0) : x;
        place[j] = (place[j] - CENTRES[j]) * SCALES[j];
    }
    for (int j = 0; j < SIZE; j++) z[j] = j == 0;
    for (int i = 0; i < ROWS; i++) columns[SIZE + i] = response(i, place);
    return 0;
}
