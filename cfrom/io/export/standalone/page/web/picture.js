/* A field on a canvas. Each pixel's triangle is found once for a view, so that a frame costs one
 * pass over the values and one over the pixels, and needs no graphics card. */

const MOST_PIXELS = 700000;

class Picture {
  constructor(data, carrier, canvas) {
    Object.assign(this, { data, carrier, canvas, context: canvas.getContext("2d"), flat: data.axes.length === 2 });
    this.views = data.fields.flatMap((field) => field.views.map((view) => ({ ...view, field })));
    this.view = this.views[0];
    this.reshape(table(data.shape.terms.length, (i) => +!i));
    this.home = this.interesting();
    this.window = { ...this.home };
  }

  /** Move the points to the shape at which the polynomials have these `weights`. */
  reshape(weights) {
    if (this.shapeWeights?.every((weight, i) => weight === weights[i])) return;
    const { points } = this.data, count = points.length / weights.length;
    this.points = table(count, (i) => sum(weights.length, (term) => weights[term] * points[term * count + i]));
    this.shapeWeights = weights;
    this.pixels = null;
  }

  setParameters(values) {
    for (const view of this.views) view.reached = [...view.whole];
    const { columns, centres, scales, terms } = this.data.shape, x = columns.map((column, i) => (values[column] - centres[i]) * scales[i]);
    this.reshape(terms.map((term) => term.reduce((product, i) => product * x[i], 1)));
  }

  /** The whole domain, or only where the mesh is fine, if a far field would leave that too small. */
  interesting() {
    const axes = this.data.axes.map((_, d, all) => this.points.filter((_, i) => i % all.length === d).sort());
    const between = (share) => axes.map((own) => [share, 1 - share].map((q) => own[Math.round(q * (own.length - 1))]));
    const sizes = (box) => box.map(([low, high]) => high - low), whole = between(0), fine = between(0.12);
    const far = this.flat && sizes(fine)[0] * sizes(fine)[1] < (sizes(whole)[0] * sizes(whole)[1]) / 16;
    const box = far ? fine : whole, [width, height = 0] = sizes(box).map((size, d) => {
      const grown = Math.max(size + 0.16 * greatest(sizes(fine)), sizes(whole)[d] / 10);
      return far ? Math.min(grown, sizes(whole)[d]) : 1.03 * size;
    });
    const [x, y = 0] = box.map(([low, high]) => (low + high) / 2);
    return { x, y, width, height };
  }

  /** Zoom by a factor about a place on the canvas, and then move, all in shares of its sides. */
  move(factor, [u, v] = [0.5, 0.5], [right, down] = [0, 0]) {
    const own = this.window, [x, y] = this.placeAt(u, v), zoom = this.home.width / own.width;
    const kept = zoom / clip(zoom * factor, 0.02, 5000), [across, up] = this.sides();
    this.window = {
      x: x + (own.x - x) * kept + right * across, y: y + (own.y - y) * kept - down * up,
      width: own.width * kept, height: own.height * kept,
    };
    this.pixels = null;
  }

  goHome() {
    [this.window, this.pixels] = [{ ...this.home }, null];
  }

  /** The width and the height of what the canvas shows. */
  sides() {
    const { width, height } = this.canvas, scale = Math.max(this.window.width / width, this.window.height / height);
    return [scale * width, scale * height];
  }

  placeAt(u, v) {
    const [across, up] = this.sides();
    return [this.window.x + (u - 0.5) * across, this.window.y - (v - 0.5) * up];
  }

  fit() {
    const { clientWidth: width, clientHeight: height } = this.canvas;
    const ratio = Math.min(Math.max(devicePixelRatio, 1.5), Math.sqrt(MOST_PIXELS / (width * height || 1)));
    [this.canvas.width, this.canvas.height] = [width, height].map((side) => Math.max(1, Math.round(side * ratio)));
    this.pixels = null;
  }

  /** For each pixel: its triangle or -1, and the shares of that one's second and third corner. */
  rasterise() {
    const { width, height } = this.canvas, { corners } = this.data, [left, top] = this.placeAt(0, 0), scale = width / this.sides()[0];
    const p = this.points.map((value, i) => (i % 2 ? top - value : value - left) * scale - 0.5);
    const triangles = new Int32Array(width * height).fill(-1), shares = new Float32Array(2 * width * height);
    for (let t = 0; t < corners.length; t += 3) {
      const a = 2 * corners[t], b = 2 * corners[t + 1], c = 2 * corners[t + 2], x0 = p[a], y0 = p[a + 1];
      const x1 = p[b] - x0, y1 = p[b + 1] - y0, x2 = p[c] - x0, y2 = p[c + 1] - y0, area = x1 * y2 - x2 * y1;
      const first = Math.max(Math.ceil(x0 + Math.min(0, x1, x2)), 0), last = Math.min(x0 + Math.max(0, x1, x2), width - 1);
      const bottom = Math.min(y0 + Math.max(0, y1, y2), height - 1);
      for (let y = Math.max(Math.ceil(y0 + Math.min(0, y1, y2)), 0); y <= bottom; y++) {
        for (let x = first; x <= last; x++) {
          const u = ((x - x0) * y2 - (y - y0) * x2) / area, v = ((y - y0) * x1 - (x - x0) * y1) / area, at = y * width + x;
          if (!(u >= -1e-6 && v >= -1e-6 && u + v <= 1 + 1e-6)) continue;
          triangles[at] = t;
          shares[2 * at] = u;
          shares[2 * at + 1] = v;
        }
      }
    }
    this.pixels = { triangles, shares, image: this.context.createImageData(width, height) };
  }

  /** The shown values on the points or the cells, from z and the ROM's rows, joined. */
  combine(all) {
    const { field, component } = this.view, { places, offsets, mix, values } = field, [carrier, unit] = this.carrier;
    const gain = all[carrier] ? Math.abs(all[carrier] / unit) ** field.power : 1;
    const features = table(places.length * this.shapeWeights.length, (i) => gain * all[places[i % places.length]] * this.shapeWeights[Math.floor(i / places.length)]);
    const weights = times(mix, features), count = weights.length, width = offsets.length / features.length;
    const levels = table(width, (c) => sum(features.length, (i) => features[i] * offsets[i * width + c]));
    const size = values.length / count / width, from = component ?? 0, to = component === null ? width : from + 1;
    const found = this.values?.length === size ? this.values : new Float64Array(size);
    for (let i = 0; i < size; i++) {
      let square = 0, value = 0;
      for (let c = from; c < to; c++) {
        const at = (i * width + c) * count;
        let even = levels[c], odd = 0, k = 0;
        for (; k + 1 < count; k += 2) {
          even += weights[k] * values[at + k];
          odd += weights[k + 1] * values[at + k + 1];
        }
        value = even + odd + (k < count ? weights[k] * values[at + k] : 0);
        square += value * value;
      }
      found[i] = component === null ? Math.sqrt(square) : value;
    }
    return (this.values = found);
  }

  valueAtPixel(at) {
    const { triangles, shares } = this.pixels, { corners, cells } = this.data, t = triangles[at], { values } = this;
    if (this.view.field.onCells) return values[cells[t / 3]];
    const first = values[corners[t]];
    return first + shares[2 * at] * (values[corners[t + 1]] - first) + shares[2 * at + 1] * (values[corners[t + 2]] - first);
  }

  /** The shown value at a place on the canvas, in shares of its sides, or null outside the mesh. */
  valueAt(u, v) {
    const { width, height } = this.canvas, at = clip(Math.floor(v * height), 0, height - 1) * width + clip(Math.floor(u * width), 0, width - 1);
    return this.pixels && this.values && this.pixels.triangles[at] >= 0 ? this.valueAtPixel(at) : null;
  }

  /** The ends of the colour scale. They are the training's, and widen if this prediction passes its values. */
  widened(values) {
    const { range: [low, high], whole, reached } = this.view;
    for (const value of values) {
      if (value < reached[0]) reached[0] = value;
      if (value > reached[1]) reached[1] = value;
    }
    const under = whole[0] - reached[0], over = reached[1] - whole[1], both = Math.max(under, over);
    return low === -high ? [low - both, high + both] : [low - under, high + over];
  }

  draw(all) {
    this.range = this.widened(this.combine(all));
    if (!this.pixels) this.rasterise();
    const { triangles, image } = this.pixels, [low, high] = this.range, scale = 256 / (high - low || 1);
    const colours = new Uint32Array(this.data.colours[this.view.colours].buffer), out = new Uint32Array(image.data.buffer);
    for (let at = 0; at < out.length; at++) {
      if (triangles[at] < 0) continue;
      const level = (this.valueAtPixel(at) - low) * scale;
      out[at] = colours[level > 0 ? (level < 255 ? level | 0 : 255) : 0];
    }
    this.context.putImageData(image, 0, 0);
  }

  clear() {
    this.values = null;
    this.context.clearRect(0, 0, this.canvas.width, this.canvas.height);
  }

  /** The colour scale, for CSS. */
  gradient() {
    const colours = this.data.colours[this.view.colours];
    const stops = Array.from({ length: 18 }, (_, i) => `rgb(${row(colours, 15 * i, 4).slice(0, 3).join(" ")})`);
    return `linear-gradient(to right, ${stops.join(", ")})`;
  }

  /** A field on a line: its places in order, and its values there. */
  profile(all) {
    const values = this.combine(all), order = [...this.points.keys()].sort((i, j) => this.points[i] - this.points[j]);
    return [order.map((i) => this.points[i]), order.map((i) => values[i])];
  }
}
