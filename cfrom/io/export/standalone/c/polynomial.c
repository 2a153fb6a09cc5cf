/* A polynomial has a row of weights for each value, on the products z[j] z[k] with j <= k. */

static void evaluate(const double *weights, int rows, const double *z, double *values)
{
    for (int i = 0; i < rows; i++) {
        values[i] = 0;
        for (int j = 0; j < SIZE; j++) {
            double sum = 0;
            for (int k = j; k < SIZE; k++) sum += *weights++ * z[k];
            values[i] += z[j] * sum;
        }
    }
}

static double norm(const double *a)
{
    double square = 0;
    for (int i = 0; i < ROM_RANK; i++) square += a[i] * a[i];
    return sqrt(square);
}
