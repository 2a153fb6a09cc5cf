/* A field is a sum of vectors. Their weights have some places among z and the rows, joined.
 * FIELD_ROWS has its first place, their number, its first value, and the power of its gain. */

ROM_API int rom_field(rom *m, int field, double *values)
{
    double columns[WIDTH], all[WIDTH], weights[WIDTH];
    if (field < 0 || field >= ROM_FIELDS) return fail(m, "There is no such field.");
    if (present(m, columns, all)) return 1;
    evaluate(OUTPUTS, ROWS, all, all + SIZE);
    for (int i = SIZE; i < WIDTH; i++) all[i] += columns[i];
    const double *row = FIELD_ROWS + 4 * field, *vector = FIELD_VECTORS + (size_t)row[2];
    const double gain = all[CARRIER] != 0 ? pow(fabs(all[CARRIER] / CARRIER_UNIT), row[3]) : 1;
    const int count = (int)row[1];
    for (int j = 0; j < count; j++) {
        weights[j] = gain * all[(int)FIELD_PLACES[(int)row[0] + j]];
        if (!isfinite(weights[j])) return fail(m, "The ROM blew up.");
    }
    for (size_t i = 0; i < (size_t)ROM_POINTS * rom_field_components[field]; i++) {
        values[i] = 0;
        for (int j = 0; j < count; j++) values[i] += weights[j] * *vector++;
    }
    return 0;
}
