/* A ROM's polynomials. The coordinates z have its inputs, and then the modes' coefficients. The
 * columns have those inputs, and then the load on each rate and on each row. The rows are the
 * outputs, and then any weights of fields. */

/** The value of each of Newton's polynomials of a shape. A ROM with no shape has the one, 1. */
function shapeWeight({ SHAPE_PLACES: places, SHAPE_KNOTS: knots, SHAPE_ORDERS: orders }, term, z) {
  let weight = 1;
  places.forEach((place, axis) => {
    const own = row(knots, axis, knots.length / places.length), order = orders[term * places.length + axis];
    for (let k = 0; k < order; k++) weight *= (z[place] - own[k]) / (own[order] - own[k]);
  });
  return weight;
}

/** An array that has a term for each of those polynomials, on the shape of z. */
function onShape(basis, terms, z) {
  const count = basis.SHAPE_PLACES.length ? basis.SHAPE_ORDERS.length / basis.SHAPE_PLACES.length : 1;
  if (count === 1) return terms;
  const total = new Float64Array(terms.length / count);
  for (let term = 0; term < count; term++) {
    const weight = shapeWeight(basis, term, z), own = row(terms, term, total.length);
    for (let i = 0; i < total.length; i++) total[i] += weight * own[i];
  }
  return total;
}

/** A polynomial has a row of weights for each value, on the products z[j] z[k] with j <= k. */
function evaluate(weights, z) {
  const n = z.length, products = new Float64Array((n * (n + 1)) / 2);
  for (let j = 0, at = 0; j < n; j++) for (let k = j; k < n; k++) products[at++] = z[j] * z[k];
  return times(weights, products);
}

/** The arrays of one ROM, on the shape that some `readings` of its data give. */
class Equations {
  constructor(arrays, readings) {
    const { inputs, rank, rows, COLUMNS } = arrays, width = inputs + rank + rows;
    const first = times(COLUMNS.subarray(0, width * readings.length), readings);
    Object.assign(this, { arrays, inputs, rank, rows, size: inputs + rank });
    for (const name of ["COLUMNS", "RATES", "OUTPUTS", "INERTIA"]) {
      this[name] = arrays[name] && onShape(arrays, arrays[name], first);
    }
  }

  columns(readings) {
    return times(this.COLUMNS, readings);
  }

  /** What the lifts of the boundary values have along a mode, or along the test of a row. */
  lifted(number, inputs) {
    return dot(this.INERTIA, inputs.subarray(0, this.inputs), number * this.inputs);
  }

  /** The rows at z, where the inputs change at these `rates`, if at all. */
  rowsAt(z, columns, rates) {
    const inputs = z.subarray(0, this.inputs);
    return evaluate(this.OUTPUTS, z).map((value, i) => {
      const load = columns[this.size + i] - (rates ? this.lifted(this.rank + i, rates) : 0);
      return (value + load) / dot(this.arrays.DIVISORS, inputs, i * this.inputs);
    });
  }
}

/** Where a prediction lies among the training runs. A point has the parameters, and then the
 * coefficients that no parameter sets. */
class Coverage {
  constructor(rom, parameters, columns) {
    const { POINTS, POINT_WEIGHTS } = rom.equations, width = POINT_WEIGHTS.length;
    this.weights = POINT_WEIGHTS;
    this.runs = Array.from({ length: POINTS.length / width }, (_, run) => row(POINTS, run, width));
    this.point = Float64Array.of(...parameters, ...rom.free.map(({ place, unit }) => unit * columns[place]));
    const distances = this.runs.map((run) => norm(this.way(run, this.point)));
    this.nearest = distances.indexOf(least(distances));
  }

  way(from, to) {
    return this.weights.map((weight, i) => (to[i] - from[i]) * weight);
  }

  /** Whether no other run lies between the point and this one. */
  isBeside(run) {
    return this.runs.every((other) => {
      const apart = this.way(this.runs[run], other);
      return !norm(apart) || dot(apart, this.way(this.point, other)) > 1e-12;
    });
  }
}
