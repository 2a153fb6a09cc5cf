/* Line plots with an error band, on canvases. */

/** An element with some attributes and children. A child that is a string is text, and no markup. */
function element(tag, attributes = {}, ...children) {
  const made = document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.append(...children);
  return made;
}

/** About so many round numbers between two, each with its label. */
function ticks(low, high, count) {
  const unit = 10 ** Math.floor(Math.log10((high - low) / count));
  const step = unit * [1, 2, 5, 10].find((factor) => (high - low) / (factor * unit) <= count + 0.5);
  const digits = clip(Math.ceil(Math.log10(Math.max(-low, high) / step)) + 1, 1, 15), first = Math.ceil(low / step);
  return Array.from({ length: Math.floor(high / step) - first + 1 }, (_, i) => [(first + i) * step, shown((first + i) * step, digits)]);
}

/** A value with as many digits as its error leaves any meaning to. */
function withError(value, error) {
  const digits = error > 0 && value ? clip(Math.floor(Math.log10(Math.abs(value))) - Math.floor(Math.log10(error)) + 2, 1, 7) : 5;
  return `${shown(value, digits)} ± ${shown(error, 2)}`;
}

class Plot {
  constructor(name) {
    this.reading = element("output", { "aria-live": "off" });
    this.canvas = element("canvas", { role: "img", "aria-label": `A plot of ${name}` });
    this.cursor = element("div", { class: "cursor", hidden: "" });
    const head = element("figcaption", {}, element("b", {}, name), this.reading);
    this.node = element("figure", { class: "plot" }, head, element("div", { class: "frame" }, this.canvas, this.cursor));
  }

  /** Any of `errors`, the `trained` range of x and a range of y to be `seen` may be left out.
   * A value that is no number leaves a gap. */
  draw({ xs, ys, errors, label, trained, seen }) {
    const { canvas } = this, { clientWidth: width, clientHeight: height } = canvas, ratio = Math.max(devicePixelRatio, 1);
    [canvas.width, canvas.height] = [width * ratio, height * ratio];
    const pen = canvas.getContext("2d"), style = getComputedStyle(canvas), colour = (name) => style.getPropertyValue(name);
    const known = [...ys, ...(seen ?? [])].filter(Number.isFinite);
    if (!known.length || !width) return void (this.toX = null);
    const [low, high] = this.limits(known, errors ? ys.flatMap((y, k) => [y - errors[k], y + errors[k]]) : []);
    const levels = ticks(low, high, height > 200 ? 6 : 4);
    pen.scale(ratio, ratio);
    pen.font = `11px ${style.fontFamily}`;
    const left = 10 + Math.max(34, ...levels.map(([, text]) => pen.measureText(text).width)), right = width - 6, bottom = height - 33;
    const first = xs[0], last = xs.at(-1) > first ? xs.at(-1) : first + 1;
    const toX = (this.toX = (x) => left + ((x - first) / (last - first)) * (right - left));
    const toY = (y) => bottom - clip((y - low) / (high - low), -9, 9) * (bottom - 6);
    pen.fillStyle = colour("--untrained");
    for (const [from, to] of trained ? [[first, trained[0]], [trained[1], last]] : []) {
      if (to > from) pen.fillRect(toX(Math.max(from, first)), 0, toX(Math.min(to, last)) - toX(Math.max(from, first)), bottom);
    }
    Object.assign(pen, { textAlign: "right", textBaseline: "middle" });
    for (const [y, text] of levels) {
      pen.fillStyle = colour("--rule");
      pen.fillRect(left, Math.round(toY(y)), right - left, 1);
      pen.fillStyle = colour("--faint");
      pen.fillText(text, left - 6, toY(y));
    }
    pen.textAlign = "center";
    for (const [x, text] of ticks(first, last, (right - left) / 65)) {
      pen.fillRect(Math.round(toX(x)), bottom, 1, 4);
      pen.fillText(text, Math.min(toX(x), width - pen.measureText(text).width / 2), bottom + 12);
    }
    pen.fillText(label, (left + right) / 2, bottom + 26);
    pen.rect(left, 0, right - left, bottom);
    pen.clip();
    const trace = (points) => {
      pen.beginPath();
      for (const [x, y] of points) pen.lineTo(toX(x), toY(y));
    };
    Object.assign(pen, { fillStyle: colour("--band"), strokeStyle: colour("--accent"), lineWidth: 1.6, lineJoin: "round" });
    for (const rows of stretches(ys)) {
      const side = (sign) => rows.map((k) => [xs[k], ys[k] + sign * (errors?.[k] ?? 0)]);
      trace([...side(1), ...side(-1).reverse()]);
      pen.fill();
      trace(side(0));
      pen.stroke();
    }
  }

  /** A band may widen the range, but not so far that the line itself is lost. */
  limits(values, band) {
    const low = least(values), high = greatest(values), ends = [...values, ...band.filter(Number.isFinite)];
    const range = Math.max(high - low, 1e-6 * Math.max(-low, high)) || 1, reach = 2 * range, margin = 0.06 * range;
    return [Math.max(least(ends), low - reach) - margin, Math.min(greatest(ends), high + reach) + margin];
  }

  mark(x, text) {
    this.reading.textContent = text;
    const at = this.toX?.(x);
    this.cursor.hidden = !(at >= 0 && at <= this.canvas.clientWidth);
    this.cursor.style.transform = `translateX(${at}px)`;
  }
}

/** The rows of each unbroken stretch of numbers. */
function stretches(values) {
  const found = [[]];
  values.forEach((value, k) => (Number.isFinite(value) ? found.at(-1).push(k) : found.push([])));
  return found.filter((rows) => rows.length);
}
