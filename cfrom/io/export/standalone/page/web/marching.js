/* A ROM in time. Its state is the coefficients plus what the lifts have along the modes, so that
 * its rate needs no rate of any input. */

const NODES = [0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1];
const STAGES = [
  [],
  [1 / 5],
  [3 / 40, 9 / 40],
  [44 / 45, -56 / 15, 32 / 9],
  [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
  [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
  [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
];
const ERRORS = [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40];
const MOST_STEPS = 2e6;

class March {
  constructor(rom, data, moments) {
    const scope = data.scopeAt(moments[0]), readings = data.readings(scope);
    Object.assign(this, { rom, data, moments, equations: new Equations(rom.equations, readings) });
    this.first = this.equations.columns(readings);
    this.coverage = new Coverage(rom, scope.parameters, this.first);
    this.interval = (rom.times.at(-1) - rom.times[0]) / (rom.times.length - 1) || 0.01;
  }

  columns(time) {
    const { data } = this;
    return data.constant ? this.first : this.equations.columns(data.readings(data.scopeAt(time)));
  }

  /** The coefficients to start from, and their likely error if no run had these parameters. */
  start() {
    const { rom, data, coverage: cover } = this, { INITIALS, SLOPES, SHIFTS, rank, inputs } = rom.equations;
    const guess = (run) => {
      const sloped = times(SLOPES, cover.point.map((value, i) => value - cover.runs[run][i]));
      const shifted = times(row(SHIFTS, run, rank * inputs), this.first.subarray(0, inputs));
      return row(INITIALS, run, rank).map((value, i) => value + sloped[i] + shifted[i]);
    };
    const scope = { ...data.scopeAt(this.moments[0]), time: 0 }, nearest = guess(cover.nearest);
    const field = times(rom.startWeights, data.readings(scope, data.compile(rom.startSensors)).slice(1));
    const initial = nearest.map((value, i) => value + (field[i] ?? 0));
    const home = cover.runs[cover.nearest], way = cover.way(home, cover.point);
    const others = cover.runs.map((run) => cover.way(home, run));
    const scores = others.map((own) => (Math.abs(dot(own, way)) + 1e-9 * dot(way, way)) / (dot(own, own) || Infinity));
    if (!greatest(scores)) return [initial, initial.map(() => 0)];
    const second = scores.indexOf(greatest(scores)), share = norm(way) / norm(others[second]);
    return [initial, guess(second).map((value, i) => (value - nearest[i]) * share)];
  }

  coordinates(state, columns) {
    const { inputs, size } = this.equations;
    return table(size, (i) => (i < inputs ? columns[i] : state[i - inputs] - this.equations.lifted(i - inputs, columns)));
  }

  rates(time, state) {
    const { inputs, rank, RATES } = this.equations, columns = this.columns(time);
    const z = this.coordinates(state, columns), rates = evaluate(RATES, z);
    for (let i = 0; i < rank; i++) rates[i] += columns[inputs + i];
    if (!this.rom.damped) return rates;
    const damping = this.rom.equations.DAMPING, d = table(rank, (i) => z[inputs + i] - damping[2 + i]);
    const past = (x) => Math.max(x * x - 1, 0), shared = damping[0] * past(norm(d) / damping[1]);
    return rates.map((rate, i) => rate - (shared + damping[2 + rank + i] * past(d[i] / damping[2 + 2 * rank + i])) * d[i]);
  }

  /** The coordinates at each of the moments that are reached from the coefficients `initial`.
   *
   * With constant data it takes the very steps that cfrom does, so that it stays with a chaotic
   * prediction for long. Otherwise it is stricter. */
  path(initial, size) {
    const { moments, rom, data } = this, path = [];
    this.state = initial.map((value, i) => value + this.equations.lifted(i, this.first));
    this.tolerance = rom.tolerance * size * (data.constant ? 1 : 0.01);
    Object.assign(this, { bound: rom.blowUp * size, wish: moments.at(-1) - moments[0], steps: 0 });
    for (let n = 0; n < moments.length; n++) {
      for (let time = moments[Math.max(n - 1, 0)]; time < moments[n]; ) {
        const [before, after] = data.constant ? [moments[n], moments[n]] : this.corner(time, moments[n]);
        if (!this.advance(time, before)) return path;
        time = after;
      }
      path.push(this.coordinates(this.state, this.columns(moments[n])));
    }
    return path;
  }

  /** The times just before and just after the next jump or kink in the data. */
  corner(time, end) {
    const branchesAt = (t) => {
      const scope = this.data.scopeAt(t);
      this.data.readings(scope);
      return scope.branches;
    };
    const branches = branchesAt(time);
    let low = time, high = end - time < 1.5 * this.interval ? end : time + this.interval;
    if (branchesAt(high) === branches) return [high, high];
    while (high - low > 1e-12 * this.interval + 1e-15 * Math.abs(high)) {
      const middle = (low + high) / 2;
      if (branchesAt(middle) === branches) low = middle;
      else high = middle;
    }
    return [low, high];
  }

  /** By Dormand and Prince's pair of orders 5 and 4. It gives false if the ROM blew up. */
  advance(time, end) {
    const slopes = [this.rates(time, this.state)], { rank } = this.equations;
    const mixed = (weights, h, base) => {
      const total = new Float64Array(rank);
      weights.forEach((weight, j) => {
        for (let i = 0; i < rank; i++) total[i] += weight * slopes[j][i];
      });
      for (let i = 0; i < rank; i++) total[i] = (base ? base[i] : 0) + h * total[i];
      return total;
    };
    while (time < end) {
      const left = end - time, h = left / Math.max(Math.ceil(left / this.wish - 1e-9), 1);
      let trial;
      for (let stage = 1; stage < 7; stage++) {
        trial = mixed(STAGES[stage], h, this.state);
        slopes[stage] = this.rates(Math.min(time + NODES[stage] * h, end), trial);
      }
      const error = norm(mixed(ERRORS, h)) / this.tolerance;
      if (error <= 1) {
        [time, this.state, slopes[0]] = [h === left ? end : time + h, trial, slopes[6]];
        if (h > this.wish / 2 || error > 0.02) this.wish = h * Math.min(5, 0.9 * (error + 1e-10) ** -0.2);
      } else {
        this.wish = h * (error < Infinity ? Math.max(0.1, 0.9 * error ** -0.2) : 0.1);
      }
      if (++this.steps > MOST_STEPS) throw new Refusal("The ROM needs too many steps for this page. End it sooner.");
      if (!(norm(this.state) < this.bound) || time + this.wish === time) return false;
    }
    return true;
  }

  /** The inputs' rates, without the impulse of any jump. Within one, the rate is far above the mean
   * one around it, and gives way to one beside it. */
  inputRates(time) {
    if (this.data.constant) return null;
    const chord = (...offsets) => {
      const [a, b] = offsets.map((offset) => clip(time + offset * this.interval, this.moments[0], this.moments.at(-1)));
      const before = this.columns(a), after = this.columns(b);
      return table(this.equations.inputs, (i) => (b > a ? (after[i] - before[i]) / (b - a) : 0));
    };
    const own = chord(-1e-4, 1e-4), around = chord(-0.1, 0.1), sudden = (i) => Math.abs(own[i]) > 2 * Math.abs(around[i]);
    if (!own.some((_, i) => sudden(i))) return own;
    const before = chord(-0.2, -0.1), after = chord(0.1, 0.2);
    return own.map((rate, i) => (sudden(i) ? clip(rate, Math.min(before[i], after[i]), Math.max(before[i], after[i])) : rate));
  }
}

/** A prediction in time: its coordinates and its rows, and what its errors follow from. */
function marched(rom, data, moments) {
  const march = new March(rom, data, moments), [initial, doubt] = march.start();
  const size = Math.max(rom.size, norm(initial)), path = march.path(initial, size), { floor, fluctuation } = rom.estimate;
  let strays = null;
  if (norm(doubt) > 0.1 * Math.max(floor, rom.tolerance * size)) {
    const other = march.path(initial.map((value, i) => value + doubt[i]), size);
    strays = path.map((z, k) => (k < other.length ? distance(z, other[k]) : fluctuation));
  }
  const reached = moments.subarray(0, path.length);
  const rows = path.map((z, k) => march.equations.rowsAt(z, march.columns(moments[k]), march.inputRates(moments[k])));
  const failure = path.length < moments.length ? `The ROM blew up after t = ${shown(reached.at(-1))}.` : null;
  return { times: reached, path, rows, strays, failure, coverage: march.coverage };
}
