/* A steady ROM: the root of its rates, or a response surface. */

/** Newton's method. It gives up once a step is no shorter than the last. */
function newton(equations, load, z) {
  const { inputs, rank, size, RATES } = equations;
  for (let iteration = 0, last = Infinity; iteration < 12; iteration++) {
    const jacobian = new Float64Array(rank * rank), residual = new Float64Array(rank);
    for (let i = 0, at = 0; i < rank; i++) {
      const slopes = new Float64Array(size);
      for (let j = 0; j < size; j++) {
        for (let k = j; k < size; k++, at++) {
          slopes[j] += RATES[at] * z[k];
          slopes[k] += RATES[at] * z[j];
        }
      }
      jacobian.set(slopes.subarray(inputs), i * rank);
      residual[i] = dot(slopes, z) / 2 + load[i];
    }
    const change = factorised(jacobian, rank)(residual);
    change.forEach((value, i) => (z[inputs + i] -= value));
    if (!(norm(change) < last)) return false;
    last = norm(change);
    if (last <= 1e-9 * Math.hypot(norm(z.subarray(inputs)), equations.arrays.magnitude)) return true;
  }
  return false;
}

/** The root on the branch through a training run, or null. */
function root(equations, columns, run) {
  const { inputs, rank, size } = equations, known = row(equations.arrays.KNOWN, run, size);
  const before = evaluate(equations.RATES, known);
  let good = known, done = 0;
  for (let stride = 1; done < 1 && stride > 1e-3; ) {
    const share = Math.min(1, done + stride);
    const z = good.map((value, j) => (j < inputs ? share * columns[j] + (1 - share) * known[j] : value));
    const converged = newton(equations, table(rank, (i) => share * columns[inputs + i] - (1 - share) * before[i]), z);
    stride = (share - done) * (converged ? 2 : 0.25);
    if (converged) [done, good] = [share, z];
  }
  return done === 1 ? good : null;
}

/** A parameter, its logarithm and a shifted logarithm, each of which the runs span by 1. */
function charted({ SHIFTS, KNEES, CENTRES, SCALES }, values) {
  return KNEES.map((knee, j) => {
    const x = values[j % values.length] + SHIFTS[j];
    return ((knee > 0 ? Math.log(Math.max(x, knee)) + Math.min(x / knee - 1, 0) : x) - CENTRES[j]) * SCALES[j];
  });
}

function kernel(square, rough) {
  const r = Math.sqrt(5 * square);
  return rough ? (1 + r + (r * r) / 3) * Math.exp(-r) : (1 + square) ** -0.5;
}

/** Each row is a power law times a Gaussian process. */
function responses(arrays, values) {
  const { TRENDS, POWERS, WEIGHTS, PLACES, INVERSE_LENGTHS, ROUGH } = arrays;
  const place = charted(arrays, values), axes = place.length, runs = PLACES.length / axes;
  return ROUGH.map((rough, i) => {
    const square = (run) => sum(axes, (j) => ((PLACES[run * axes + j] - place[j]) * INVERSE_LENGTHS[i * axes + j]) ** 2);
    const process = sum(runs, (run) => WEIGHTS[i * runs + run] * kernel(square(run), rough > 0));
    return Math.exp(dot(POWERS, place, i * axes)) * (process + dot(TRENDS, [1, ...place], i * (1 + axes)));
  });
}

/** The error between the runs, from their errors when each was left out. */
function mappedError(map, values) {
  const place = charted(map, values).filter((_, j) => map.axes[j]), runs = [...map.logs.keys()];
  const gaps = runs.map((run) => row(map.places, run, place.length).map((x, j) => place[j] - x));
  const near = gaps.map((gap) => (dot(gap, gap) + map.near ** 2) ** -3);
  const side = [...gaps.map((gap) => kernel(sum(gap.length, (j) => (gap[j] * map.inverseLengths[j]) ** 2), true)), 1, ...place];
  map.solve ??= factorised(map.system, side.length);
  const size = Math.exp(dot(near, map.logs) / sum(near.length, (i) => near[i]) / 2);
  return size * Math.sqrt(Math.abs(1 - dot(side, map.solve(side))));
}

/** A steady prediction, with its expected `error`. It has the `errors` of its outputs too, if the
 * ROM with all the modes finds a state. */
function rested(rom, data) {
  const scope = data.scopeAt(0), readings = data.readings(scope), [floor, fluctuation] = rom.wideSizes ?? [rom.estimate.floor];
  const equations = new Equations(rom.equations, readings), columns = equations.columns(readings);
  const coverage = new Coverage(rom, scope.parameters, columns), count = rom.outputs.length;
  const answer = (z, rows, more) => ({ times: Float64Array.of(0), path: [z], rows: [rows], coverage, ...more });
  if (!rom.wide) {
    const rows = responses(rom.equations, scope.parameters), size = norm(rows.subarray(count, count + equations.rank));
    const error = Math.hypot(mappedError(rom.errorMap, scope.parameters) * size, floor);
    return answer(table(equations.size, (i) => +!i), rows, { error });
  }
  const z = root(equations, columns, coverage.nearest);
  if (!z) throw new Refusal("Newton's method found no steady state of the ROM at these parameters.");
  const rows = equations.rowsAt(z, columns), wide = new Equations(rom.wide, readings), wideColumns = wide.columns(readings);
  const better = root(wide, wideColumns, coverage.nearest);
  if (!better) return answer(z, rows, { error: fluctuation });
  const gap = norm(better.map((value, i) => value - (z[i] ?? 0)));
  const error = Math.hypot(gap, wideError(rom, better, readings, coverage.point), floor);
  const errors = (expected) => {
    const own = Math.sqrt(Math.max(expected ** 2 - gap ** 2, 0)), others = wide.rowsAt(better, wideColumns);
    return rom.outputs.map((_, i) => Math.hypot(others[i] - rows[i], rom.wideGains[i] * own, rom.wideMisfits[i] || 0));
  };
  return answer(z, rows, { error, errors });
}

/** The error of the ROM with all the modes: from a map, or else from its residual. */
function wideError(rom, z, readings, point) {
  if (rom.errorMap) {
    return Math.min(mappedError(rom.errorMap, rom.axes.map((axis) => point[axis])), 10 * rom.wideSizes[1]);
  }
  const a = z.subarray(rom.wide.inputs), loads = times(rom.residualLoads, readings);
  const near = rom.logGains.map((_, run) => 1 / (distance(a, row(rom.wideInitials, run, a.length)) ** 2 + (1e-8 * rom.wide.magnitude) ** 2));
  const gain = Math.exp(dot(near, rom.logGains) / sum(near.length, (i) => near[i]));
  return gain * norm(evaluate(rom.residual.weights, z).map((value, i) => value + loads[i]));
}
