/* Formulas, which come as trees and are never run as text. */

const FUNCTIONS = {
  ...Object.fromEntries(
    "sin cos tan sinh cosh tanh exp log log10 sqrt abs sign floor ceil asin acos atan atan2 min max hypot"
      .split(" ")
      .map((name) => [name, Math[name]]),
  ),
  arcsin: Math.asin, arccos: Math.acos, arctan: Math.atan, arctan2: Math.atan2,
  minimum: Math.min, maximum: Math.max,
  where: (test, a, b) => (test !== 0 ? a : b),
  Add: (a, b) => a + b, Sub: (a, b) => a - b, Mult: (a, b) => a * b, Div: (a, b) => a / b,
  Pow: (a, b) => a ** b, USub: (a) => -a, UAdd: (a) => a,
  Mod: (a, b) => (a % b !== 0 && a % b < 0 !== b < 0 ? (a % b) + b : a % b),
  Lt: (a, b) => +(a < b), LtE: (a, b) => +(a <= b), Gt: (a, b) => +(a > b), GtE: (a, b) => +(a >= b),
  Eq: (a, b) => +(a === b), NotEq: (a, b) => +(a !== b),
  And: (...all) => +all.every((a) => a !== 0), Or: (...all) => +all.some((a) => a !== 0),
  Not: (a) => +(a === 0),
};
Object.assign(FUNCTIONS, { BitAnd: FUNCTIONS.And, BitOr: FUNCTIONS.Or, Invert: FUNCTIONS.Not });

/* For each function with a jump or a kink: the number of the branch that its arguments are on. */
const BRANCHES = {
  abs: Math.sign, sign: Math.sign, floor: Math.floor, ceil: Math.ceil, Mod: (a, b) => Math.floor(a / b),
  min: FUNCTIONS.Lt, minimum: FUNCTIONS.Lt, max: FUNCTIONS.Lt, maximum: FUNCTIONS.Lt,
};

/** Two times have the same mix of branches if no formula has a corner between them. */
function takeBranch(scope, number) {
  scope.branches = 0.9990234375 * scope.branches + (Number.isFinite(number) ? number : 0.5);
  return number;
}

/** The function that gives a tree's value in a scope: { point, time, parameters, branches }. */
function compiled([name, ...parts], tables) {
  const [first] = parts, inner = (trees) => trees.map((tree) => compiled(tree, tables));
  if (name === "number") return () => first;
  if (name === "time") return (scope) => scope.time;
  if (name === "point") return (scope) => scope.point[first];
  if (name === "parameter") return (scope) => scope.parameters[first];
  if (name === "table") {
    const [moments, values] = tables[first], [argument] = inner(parts.slice(1));
    const start = moments[0], end = moments.at(-1), slack = 1e-9 * (end - start);
    return (scope) => {
      const t = argument(scope);
      takeBranch(scope, intervalOf(moments, t));
      return t >= start - slack && t <= end + slack ? interpolate(t, moments, values) : NaN;
    };
  }
  if (name === "compare") {
    const sides = inner(parts.slice(1));
    return (scope) => {
      const values = sides.map((side) => side(scope));
      return FUNCTIONS.And(...first.map((op, i) => takeBranch(scope, FUNCTIONS[op](values[i], values[i + 1]))));
    };
  }
  const terms = inner(parts), apply = FUNCTIONS[name], branch = BRANCHES[name];
  return (scope) => {
    const values = terms.map((term) => term(scope));
    if (branch) takeBranch(scope, branch(...values));
    return apply(...values);
  };
}

/** Whether a tree changes in time, if the parameters that are `moving` do. */
function moves([name, ...parts], moving) {
  if (name === "time" || name === "parameter") return name === "time" || moving[parts[0]];
  return parts.slice(+(name === "compare")).some((part) => Array.isArray(part) && moves(part, moving));
}

/** A ROM's parameters and the readings of its data, when some parameters are `held` at numbers. */
class Data {
  constructor(rom, held) {
    const trees = rom.parameters.map(({ tree }, i) => (held[i] === null ? tree : ["number", held[i]]));
    this.rom = rom;
    this.moving = [];
    for (const i of rom.order) this.moving[i] = !rom.steady && moves(trees[i], this.moving);
    this.definitions = trees.map((tree) => compiled(tree, rom.tables));
    this.sensors = this.compile(rom.sensors);
    this.constant = rom.steady || !rom.sensors.some(({ tree }) => moves(tree, this.moving));
  }

  compile(sensors) {
    return sensors.map((sensor) => ({ ...sensor, value: compiled(sensor.tree, this.rom.tables) }));
  }

  scopeAt(time) {
    const scope = { time, parameters: new Float64Array(this.definitions.length), branches: 0 };
    for (const i of this.rom.order) scope.parameters[i] = this.definitions[i](scope);
    return scope;
  }

  /** The number 1, and then the value of each sensor at each of its points. */
  readings(scope, sensors = this.sensors) {
    const values = [1];
    for (const { name, value, points, positive } of sensors) {
      for (let k = 0; k < points.length; k += 3) {
        scope.point = points.subarray(k, k + 3);
        values.push(value(scope));
        if (!Number.isFinite(values.at(-1))) {
          throw new Refusal(`${name} is not finite at t = ${shown(scope.time)}, or its table ends before that.`);
        }
        if (positive && values.at(-1) <= 0) throw new Refusal(`${name} must be positive.`);
      }
    }
    return values;
  }
}
