/* A whole prediction, as cfrom's `predict` gives it: with its errors and its warnings. */

const MOST_TIMES = 100000;
const percent = (share) => (share < 1e-5 ? "under 0.001%" : `${shown(100 * share, 2)}%`);
const span = ([low, high]) => (low === high ? shown(low) : `${shown(low)} to ${shown(high)}`);

/** The times of the training, or times as far apart up to another `end`. */
function outputTimes(rom, end) {
  const [start, last] = [rom.times[0], rom.times.at(-1)];
  if (end === null || end === last) return rom.times;
  if (!(end > start)) throw new Refusal(`The end must come after the start at t = ${shown(start)}.`);
  const gap = (last - start) / (rom.times.length - 1) || (end - start) / 100;
  const count = Math.max(Math.ceil((end - start) / gap - 1e-6), 1);
  if (count > MOST_TIMES) throw new Refusal(`This page can run up to t = ${shown(start + MOST_TIMES * gap)}.`);
  return table(count + 1, (k) => (k === count ? end : start + k * ((end - start) / count)));
}

/** `held` has a number for each parameter, or null for one that follows its own definition. */
function predict(rom, held, end = null) {
  const data = new Data(rom, held), { estimate } = rom;
  const found = rom.steady ? rested(rom, data) : marched(rom, data, outputTimes(rom, end));
  const scopes = Array.from(found.times, (t) => data.scopeAt(t));
  found.parameters = scopes.map((scope) => scope.parameters);
  const readings = scopes.slice(0, data.constant ? 1 : undefined).map((scope) => data.readings(scope));
  const misses = rom.checks.map((check) => missedShare(check, readings)), missed = greatest([rom.missed, ...misses]);
  const parts = rom.steady ? [{ outside: 0, phase: 0, whole: found.error }] : errorsInTime(rom, found);
  const own = found.path.map((z, k) => Math.hypot(parts[k].whole, missed && missed * Math.sqrt(dot(z, times(estimate.energies, z)))));
  const expected = own.map((error, k) => Math.hypot(error, found.strays?.[k] ?? 0));
  const errors = expected.map((error, k) => (found.errors ? found.errors(error) : outputErrors(estimate, parts[k], error)));
  if (!found.rows.every((rows) => rows.every(Number.isFinite))) throw new Refusal("The ROM has no finite answer at these parameters.");
  const outside = rom.parameters.map((parameter, i) => outsideClause(parameter, found.parameters.map((values) => values[i])));
  const warnings = [
    found.failure,
    outside.some(Boolean) ? `The prediction leaves the range of the training data: ${outside.filter(Boolean).join("; ")}.` : unseenState(rom, found),
    ...rom.checks.map(({ what, limit }, i) => misses[i] > limit && `${what}: off by ${percent(misses[i])} of their size.`),
    ...(rom.steady ? doubtsAtRest(rom, own) : doubtsInTime(rom, found, own)),
    ...rom.cautions,
    ...rom.warned.flatMap(({ run, sentences }) => (found.coverage.isBeside(run) ? sentences : [])),
  ];
  return { ...found, expected, errors, outside, warnings: warnings.filter(Boolean) };
}

/** The greatest part of the data that the ROM misses, over their greatest size. */
function missedShare({ forms }, readings) {
  const [gap, size] = [0, 1].map((i) => greatest(readings.map((v) => Math.abs(dot(v, times(row(forms, i, forms.length / 2), v))))));
  return size ? Math.sqrt(gap / size) : 0;
}

function outsideClause({ name, trained, limits }, values) {
  const [low, high] = [least(values), greatest(values)], below = limits[0] - low, above = high - limits[1];
  if (below <= 0 && above <= 0) return null;
  return `${name} ${high > low ? "reaches" : "is"} ${shown(below > above ? low : high)}, and training had ${span(trained)}`;
}

/** Whether something holds at the end, or for a tenth of the times. A sudden start does not. */
const lasts = (flags) => flags.at(-1) || flags.filter(Boolean).length > 0.1 * flags.length;

function unseenState(rom, { path, times: moments }) {
  if (rom.steady) return null;
  const { inputs, rank, magnitude } = rom.equations, [low, high] = [0, 1].map((i) => row(rom.bounds, i, inputs + rank).subarray(inputs));
  const ranges = high.map((value, i) => value - low[i]), slack = Math.max(0.02 * greatest(ranges), rom.estimate.floor, 1e-8 * magnitude);
  const modes = path.map((z) => 1 + ranges.findIndex((range, i) => Math.max(low[i] - z[inputs + i], z[inputs + i] - high[i]) > range / 4 + slack));
  const k = modes.findIndex(Boolean);
  return lasts(modes) && `The prediction leaves the range of the training data: mode ${modes[k]} at t = ${shown(moments[k])}.`;
}

function doubtsAtRest(rom, [error]) {
  const share = error / rom.estimate.fluctuation;
  return [share > 0.1 && `The expected error is large: ${percent(share)} of the training runs' spread.`];
}

function doubtsInTime(rom, { times: moments, strays, coverage }, errors) {
  const { estimate } = rom, size = Math.max(estimate.fluctuation, 1e-8 * rom.equations.magnitude), [start, end] = [moments[0], moments.at(-1)];
  const guess = strays ? greatest(strays) / size : 0, large = errors.map((error) => error > Math.min(size / 2, Math.max(0.1 * size, 5 * estimate.floor)));
  const twoShapes = rom.parameters.map(({ name, shapes }, i) => {
    const levels = [...new Set(coverage.runs.map((run) => run[i]))];
    const unsure = shapes && !estimate.recovery && levels.length === 2 && least(levels.map((x) => Math.abs(x - coverage.point[i]))) > 0.05 * Math.abs(levels[1] - levels[0]);
    return unsure && `The runs have only two values of ${name}, which shapes the mesh. A flow that oscillates may keep the frequency of one of them.`;
  });
  return [
    ...twoShapes,
    guess > 0.1 && `No training run has these parameters, so the start is a guess. That may put the path off by ${percent(guess)} of the flow's fluctuation, though a flow that repeats keeps only an error of phase.`,
    (unseen(estimate, start, end) > 0.1 * size && `The flow was still developing when its training ended at t = ${shown(estimate.end)}, so the modes may not hold what comes later.`) ||
      (rom.foresight && end - start > rom.foresight[0] && rom.foresight[1]) ||
      (lasts(large) && `The expected error is large from t = ${shown(moments[large.indexOf(true)])}, and reaches ${percent(greatest(errors) / size)} of the flow's fluctuation.`),
    !estimate.drift && "This ROM has no record of its training path, so its expected error is the floor alone.",
  ];
}
