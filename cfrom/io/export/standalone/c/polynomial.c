/* A polynomial has a row of weights for each value, on the products z[j] z[k] with j <= k. */

static void evaluate(const double *weights, int rows, const double *z, double *values)
{
    memset(values, 0, rows * sizeof *values);
    for (int term = 0; term < SHAPES; term++) {
        const double share = shape_weight(term, z);
        for (int i = 0; i < rows; i++)
            for (int j = 0; j < SIZE; j++) {
                double sum = 0;
                for (int k = j; k < SIZE; k++) sum += *weights++ * z[k];
                values[i] += share * z[j] * sum;
            }
    }
}

static double norm(const double *a)
{
    double square = 0;
    for (int i = 0; i < ROM_RANK; i++) square += a[i] * a[i];
    return sqrt(square);
}
