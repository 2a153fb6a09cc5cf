/* The expected errors of a prediction in time. cfrom's error_estimate.py explains each term. */

function fadingMean(moments, values, memory) {
  let total = 0, weight = 0;
  return values.map((value, k) => {
    const fade = k ? Math.exp((moments[k - 1] - moments[k]) / memory) : 0;
    [total, weight] = [fade * total + value, fade * weight + 1];
    return total / weight;
  });
}

/** The residual's norms along a path, and their excess over those of the training. */
function residuals(rom, { times: moments, path }) {
  const { memory, peaks, recovery } = rom.estimate, count = Math.min(path.length, 256), half = peaks.length / 2;
  const rows = table(count, (i) => (i === count - 1 ? path.length - 1 : Math.floor(i * ((path.length - 1) / (count - 1)))));
  const weights = onShape(rom.residual, rom.residual.weights, path[0]), some = rows.map((k) => moments[k]);
  const sizes = fadingMean(some, rows.map((k) => norm(evaluate(weights, path[k])) ** 2), memory).map(Math.sqrt);
  const norms = moments.map((t) => interpolate(t, some, sizes));
  let kept = 0;
  const excess = norms.map((size, k) => {
    const own = size - interpolate(moments[k] - moments[0], peaks.subarray(0, half), peaks.subarray(half));
    return (kept = Math.max(own, kept * Math.exp(k ? recovery * (moments[k - 1] - moments[k]) : 0)));
  });
  return [norms, excess];
}

/** The size of what the modes lack of the lifts' recent change. */
function lags(estimate, { times: moments, path }) {
  const memory = estimate.memory / 2, sudden = moments[0] === 0 && estimate.start === 0;
  const changes = Array.from({ length: Math.sqrt(estimate.lags.length) }, (_, j) => {
    const own = table(path.length, (k) => path[k][j]), means = fadingMean(moments, own, memory);
    return own.map((value, k) => value - means[k] + (sudden ? (own[0] - estimate.origin[j]) * Math.exp(-moments[k] / memory) : 0));
  });
  return moments.map((_, k) => {
    const change = changes.map((own) => own[k]);
    return Math.sqrt(Math.abs(dot(change, times(estimate.lags, change))));
  });
}

/** How far a flow that was still developing has moved since its training ended. */
function unseen(estimate, start, t) {
  return Math.min(estimate.speed * Math.max(t - estimate.end + Math.max(estimate.start - start, 0), 0), estimate.fluctuation);
}

/** The error that lying between the runs adds. */
function between(rom, { coverage, parameters }) {
  const { curvatures, fluctuation } = rom.estimate, stride = Math.ceil(parameters.length / 16);
  const squares = parameters.filter((_, k) => k % stride === 0).map((values) => {
    const gaps = coverage.runs.map((run) => values.map((value, i) => (value - run[i]) * coverage.weights[i] * rom.parameters[i].swept));
    const lengths = gaps.map(norm), gap = gaps[lengths.indexOf(least(lengths))];
    return sum(curvatures.length, (i) => (curvatures[i] * gap[i] ** 2) ** 2);
  });
  return Math.min(Math.sqrt(sum(squares.length, (k) => squares[k]) / squares.length), fluctuation);
}

/** The error of phase for each unit of time, between just two trained values of a coefficient. */
function detuning(rom, { coverage }) {
  const { recovery, speed, memory } = rom.estimate;
  const gaps = rom.free.map((_, i) => {
    const column = rom.parameters.length + i, x = coverage.point[column], levels = [...new Set(coverage.runs.map((run) => run[column]))];
    return levels.length === 2 && x ? Math.SQRT2 * least(levels.map((level) => Math.abs(level - x) / Math.hypot(level, x))) : 0;
  });
  return recovery || speed || !memory ? 0 : (0.4 * greatest([0, ...gaps]) ** 2) / memory;
}

/** At each time: the error `outside` the modes, the `whole` one, and the most for the `phase`'s. */
function errorsInTime(rom, found) {
  const { estimate } = rom, { drift, fluctuation, floor, usual } = estimate, { times: moments, path } = found;
  const judged = estimate.memory && rom.residual.rows, [norms, excess] = judged ? residuals(rom, found) : [];
  const lagging = judged && estimate.lags.some(Boolean) ? lags(estimate, found) : null;
  const swings = estimate.spatial.map((weighs, j) => (weighs && j ? greatest(path.map((z) => z[j])) - least(path.map((z) => z[j])) : 0));
  const furthest = Math.max(2 * fluctuation, greatest(swings) / 2), bent = between(rom, found), slipping = detuning(rom, found);
  return Array.from(moments, (t, k) => {
    const lead = t - moments[0], last = drift?.leads.at(-1), detuned = fluctuation * Math.min(slipping * lead, 1);
    let outside = floor, further = unseen(estimate, moments[0], t), phase = 0;
    if (drift) {
      const gap = Math.hypot(interpolate(lead, drift.leads, drift.gaps), drift.slip * Math.max(lead - last, 0));
      further = Math.max(further, Math.min(gap, Math.max(drift.gaps.at(-1), Math.SQRT2 * fluctuation)));
      if (!estimate.recovery) phase = lead > last ? Infinity : Math.hypot(Math.max(drift.slip * lead, detuned), found.strays?.[k] ?? 0);
    }
    if (judged) {
      const more = Math.min(estimate.response * excess[k], furthest);
      if (usual) outside *= Math.min(norms[k], estimate.peaks.at(-1)) / usual;
      outside = Math.sqrt(outside ** 2 + Math.max(more ** 2 - further ** 2, 0) + Math.max((lagging?.[k] ?? 0) - estimate.usual_lag, 0) ** 2);
    }
    outside = Math.hypot(outside, bent);
    return { outside, phase, whole: Math.hypot(outside, Math.max(further, detuned)) };
  });
}

/** Each part of an `expected` error, times the share of such an error that each output shows. */
function outputErrors({ gains, seen, turning, floor }, { outside, phase }, expected) {
  const usual = Math.min(outside, floor) ** 2, inside = Math.max(expected ** 2 - outside ** 2, 0), slip = Math.min(phase ** 2, inside);
  return gains.map((gain, i) => {
    const beyond = seen[i] ** 2 * usual + seen[i] * Math.max(seen[i], gain) * (outside ** 2 - usual);
    return Math.sqrt(beyond + gain ** 2 * (inside - slip) + turning[i] ** 2 * slip);
  });
}
