/* An array of a ROM with a shape is a sum of SHAPES terms, each times a polynomial in the shape's
 * coordinates. The first polynomial is 1, and any other ROM has only that. */

static double shape_weight(int term, const double *z)
{
    double weight = 1;
    for (int axis = 0; axis < SHAPE_AXES; axis++) {
        const double *knots = SHAPE_KNOTS + axis * KNOTS, x = z[(int)SHAPE_PLACES[axis]];
        const int order = (int)SHAPE_ORDERS[term * SHAPE_AXES + axis];
        for (int k = 0; k < order; k++) weight *= (x - knots[k]) / (knots[order] - knots[k]);
    }
    return weight;
}
