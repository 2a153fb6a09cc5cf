/* The fields. rom_field_names has their names, and rom_field_components the number of values that
 * each has at a point. rom_points has ROM_DIMENSION coordinates for each of the ROM_POINTS. */

/* Fill `values` with one field of this time: its components at each point in turn. */
ROM_API int rom_field(rom *m, int field, double *values);
