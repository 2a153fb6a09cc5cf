/* Vectors, and matrices that are flat arrays of their rows. */

const TYPES = { f8: Float64Array, f4: Float32Array, u4: Uint32Array, i2: Int16Array, u1: Uint8Array };

/** For JSON.parse: turns what stands for an array into a typed one. */
function decoded(key, value) {
  if (typeof value?.base64 !== "string") return value;
  const text = atob(value.base64), bytes = new Uint8Array(text.length);
  for (let i = 0; i < text.length; i++) bytes[i] = text.charCodeAt(i);
  return new TYPES[value.type](bytes.buffer);
}

/** A fault that is the reader's to know of, and no mistake of the script. */
class Refusal extends Error {}

function table(count, value) {
  const values = new Float64Array(count);
  for (let i = 0; i < count; i++) values[i] = value(i);
  return values;
}

function sum(count, value) {
  let total = 0;
  for (let i = 0; i < count; i++) total += value(i);
  return total;
}

/** The product of the vector b with as much of a, from its entry `first` on. */
function dot(a, b, first = 0) {
  let total = 0;
  for (let i = 0; i < b.length; i++) total += a[first + i] * b[i];
  return total;
}

const norm = (a) => Math.sqrt(dot(a, a));
const distance = (a, b) => Math.sqrt(sum(a.length, (i) => (a[i] - b[i]) ** 2));
const row = (matrix, i, width) => matrix.subarray(i * width, (i + 1) * width);
const times = (matrix, v) => table(v.length && matrix.length / v.length, (i) => dot(matrix, v, i * v.length));
const greatest = (values) => values.reduce((a, b) => Math.max(a, b), -Infinity);
const least = (values) => values.reduce((a, b) => Math.min(a, b), Infinity);
const clip = (x, low, high) => Math.min(Math.max(x, low), high);
const shown = (x, digits = 4) => String(Number(x.toPrecision(digits))).replace(/^(-?)0\.0000+\d+$|^-?\d{7,}$/, (text) => Number(text).toExponential());

/** The number of the last of some increasing values that is at most x, but never the very last. */
function intervalOf(values, x) {
  let low = 0, high = values.length - 1;
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (x < values[middle]) high = middle;
    else low = middle;
  }
  return low;
}

/** Linear between the points, and level beyond them. */
function interpolate(x, xs, ys) {
  if (x >= xs[xs.length - 1]) return ys[xs.length - 1];
  if (x <= xs[0]) return ys[0];
  const i = intervalOf(xs, x);
  return ys[i] + ((ys[i + 1] - ys[i]) * (x - xs[i])) / (xs[i + 1] - xs[i]);
}

/** Gauss's method. It gives the function that solves for a right-hand side. */
function factorised(matrix, n) {
  const rows = Array.from({ length: n }, (_, i) => row(matrix, i, n).slice()), order = [...rows.keys()];
  for (let j = 0; j < n; j++) {
    let pivot = j;
    for (let i = j + 1; i < n; i++) if (Math.abs(rows[i][j]) > Math.abs(rows[pivot][j])) pivot = i;
    [rows[j], rows[pivot], order[j], order[pivot]] = [rows[pivot], rows[j], order[pivot], order[j]];
    for (let i = j + 1; i < n; i++) {
      const own = rows[i], top = rows[j], factor = (own[j] /= top[j]);
      for (let k = j + 1; k < n; k++) own[k] -= factor * top[k];
    }
  }
  return (side) => {
    const x = table(n, (i) => side[order[i]]);
    for (let i = 0; i < n; i++) for (let k = 0; k < i; k++) x[i] -= rows[i][k] * x[k];
    for (let i = n - 1; i >= 0; i--) {
      for (let k = i + 1; k < n; k++) x[i] -= rows[i][k] * x[k];
      x[i] /= rows[i][i];
    }
    return x;
  };
}
