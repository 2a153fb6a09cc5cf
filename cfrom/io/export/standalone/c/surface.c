/* The steady ROM that interpolates. Each output is a power law times a Gaussian process.
 *
 * A place has each input as it is, and then by its logarithm, which goes on as a line below a knee.
 */

#define AXES (2 * ROM_INPUTS)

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
        for (int j = 0; j < AXES; j++) square += pow((PLACES[run * AXES + j] - place[j]) * inverse[j], 2);
        const double r = sqrt(5 * square);
        sum += WEIGHTS[output * RUNS + run] * (ROUGH[output] > 0 ? (1 + r + r * r / 3) * exp(-r) : exp(-square / 2));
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
    for (int i = 0; i < ROM_INPUTS; i++) {
        const double knee = KNEES[i] > 0 ? KNEES[i] : 1;
        place[i] = p[i];
        place[ROM_INPUTS + i] = log(most(p[i], knee)) + least(p[i] / knee - 1, 0);
    }
    for (int j = 0; j < AXES; j++) place[j] = (place[j] - CENTRES[j]) * SCALES[j];
    for (int j = 0; j < SIZE; j++) z[j] = j == 0;
    for (int i = 0; i < ROM_OUTPUTS; i++) columns[SIZE + i] = response(i, place);
    return 0;
}
