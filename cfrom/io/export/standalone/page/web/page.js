/* The page: it ties the controls to the ROM, the picture and the plots. */

const FIRST_PLOTS = 6, CURVE_POINTS = 31;
const byId = (id) => document.getElementById(id);

class Page {
  constructor({ rom, picture }) {
    Object.assign(this, { rom, end: null, playing: false, plots: [], time: rom.steady ? 0 : rom.times[0] });
    this.controls = rom.parameters.map((parameter, i) => new Control(parameter, i, () => this.changed(i)));
    byId("controls").append(...this.controls.map((control) => control.node));
    byId("parameters").hidden = !this.controls.length;
    document.body.classList.toggle("bare", !this.controls.length);
    const moved = picture?.shape.columns.length ? ["The picture of a shape is interpolated between those of the runs. The outputs do not depend on that."] : [];
    byId("notes").append(...[...rom.notes, ...moved].map((text) => element("p", {}, text)));
    if (picture) this.addPicture(picture);
    if (rom.steady) this.addAxis();
    else this.addClock();
    byId("more").onclick = () => {
      this.addPlots(this.plots.length + 4 * FIRST_PLOTS);
      this.redraw();
    };
    byId("download").onclick = () => this.download();
    byId("twin").hidden = false;
    this.run();
    this.order = this.outputsInOrder();
    this.addPlots(FIRST_PLOTS);
    this.redraw();
    new ResizeObserver(() => this.redraw()).observe(byId("twin"));
    matchMedia("(prefers-color-scheme: dark)").onchange = () => this.redraw();
  }

  addPicture(data) {
    const canvas = byId("canvas"), picture = (this.picture = new Picture(data, this.rom.carrier, canvas));
    byId("picture").hidden = false;
    byId("cut").textContent = data.cut ? `on the plane ${data.cut}` : "";
    byId("field").append(...picture.views.map(({ label }) => element("option", {}, label)));
    byId("field").onchange = () => {
      picture.view = picture.views[byId("field").selectedIndex];
      this.redraw();
    };
    if (!picture.flat) {
      byId("flat").replaceWith((this.profile = new Plot("")).node);
      return void (byId("zoom").hidden = true);
    }
    canvas.style.aspectRatio = clip(picture.home.width / picture.home.height, 0.8, 6);
    const act = (action) => {
      action();
      this.soon();
    };
    const keys = { "+": [1.4], "=": [1.4], "-": [1 / 1.4] };
    const pans = { ArrowLeft: [-0.1, 0], ArrowRight: [0.1, 0], ArrowUp: [0, -0.1], ArrowDown: [0, 0.1] };
    for (const [key, way] of Object.entries(pans)) keys[key] = [1, undefined, way];
    byId("closer").onclick = () => act(() => picture.move(...keys["+"]));
    byId("further").onclick = () => act(() => picture.move(...keys["-"]));
    byId("home").onclick = () => act(() => picture.goHome());
    canvas.onkeydown = (event) => {
      if (!keys[event.key] || event.ctrlKey || event.metaKey || event.altKey) return;
      event.preventDefault();
      act(() => picture.move(...keys[event.key]));
    };
    const place = (event) => [event.offsetX / canvas.clientWidth, event.offsetY / canvas.clientHeight];
    canvas.ondblclick = (event) => act(() => picture.move(2, place(event)));
    canvas.onpointerdown = (event) => act(() => (this.pointer = place(event)));
    canvas.onpointermove = (event) => act(() => {
      const now = place(event);
      if (event.buttons && this.pointer) picture.move(1, now, this.pointer.map((x, i) => x - now[i]));
      this.pointer = now;
    });
    canvas.onpointerleave = (event) => event.pointerType === "mouse" && act(() => (this.pointer = null));
  }

  addClock() {
    byId("clock").hidden = false;
    byId("end").value = shown(this.rom.times.at(-1), 10);
    byId("end").onchange = () => {
      this.end = Number.isFinite(byId("end").valueAsNumber) ? byId("end").valueAsNumber : null;
      this.changed();
    };
    byId("time").oninput = () => {
      this.time = this.found?.times[byId("time").valueAsNumber] ?? this.time;
      this.play(false);
    };
    byId("play").onclick = () => this.play(!this.playing);
  }

  /** A steady ROM's outputs are plotted against one parameter. */
  addAxis() {
    const free = [...this.rom.parameters.entries()].filter(([, { fixed }]) => !fixed);
    byId("against").hidden = !free.length;
    byId("axis").append(...free.map(([i, { name }]) => element("option", { value: i }, name)));
    byId("axis").value = (free.find(([, { swept }]) => swept) ?? free[0])?.[0];
    byId("axis").onchange = () => {
      this.curve = null;
      this.redraw();
    };
  }

  /** Those that are only round-off, such as a velocity on a wall, come last. */
  outputsInOrder() {
    const sizes = this.rom.outputs.map((_, i) => greatest([0, ...(this.found?.rows ?? []).map((own) => Math.abs(own[i]))]));
    const faint = sizes.map((size) => size < 1e-13 * greatest(sizes));
    return [...sizes.keys()].sort((i, j) => faint[i] - faint[j]);
  }

  addPlots(count) {
    for (const i of this.order.slice(this.plots.length, count)) {
      this.plots.push(new Plot(this.rom.outputs[i]));
      byId("plots").append(this.plots.at(-1).node);
    }
    byId("more").hidden = this.plots.length === this.rom.outputs.length;
    byId("more").textContent = `Show more of the ${this.rom.outputs.length} outputs`;
  }

  /** Do something with each plot and the index of its output. */
  eachPlot(action) {
    this.plots.forEach((plot, place) => action(plot, this.order[place]));
  }

  /** The prediction, or the reason why there is none. */
  attempt(held) {
    try {
      return [predict(this.rom, held, this.end), null];
    } catch (error) {
      if (error instanceof Refusal) return [null, error.message];
      throw error;
    }
  }

  changed(parameter) {
    this.stale = true;
    if (String(parameter) !== byId("axis").value) this.curve = null;
    this.soon();
  }

  /** However many events come, the work is done once for each frame of the screen. */
  soon() {
    this.pending ??= requestAnimationFrame((now) => {
      this.pending = null;
      if (this.stale) this.run();
      if (this.playing && this.found) this.tick(now);
      this.show();
    });
  }

  run() {
    const [found, refusal] = this.attempt(this.controls.map((control) => control.held));
    Object.assign(this, { found, stale: false });
    const warnings = found ? found.warnings : [`There is no prediction. ${refusal}`];
    if (String(warnings) !== this.said) byId("warnings").replaceChildren(...warnings.map((text) => element("p", {}, text)));
    this.said = String(warnings);
    byId("download").disabled = !found;
    if (found) {
      const size = Math.sqrt(sum(found.expected.length, (k) => found.expected[k] ** 2) / found.expected.length);
      const scale = this.rom.steady ? "the training runs' spread" : "the flow's fluctuation";
      byId("error").textContent = `The field's expected error is ${percent(size / this.rom.estimate.fluctuation)} of ${scale}.`;
      byId("time").max = found.times.length - 1;
      this.time = clip(this.time, found.times[0], found.times.at(-1));
      this.picture?.setParameters(found.parameters[0]);
    } else {
      byId("error").textContent = "";
      this.play(false);
    }
    this.drawPlots();
  }

  redraw() {
    if (this.picture?.flat) this.picture.fit();
    this.drawPlots();
    this.show();
  }

  drawPlots() {
    const { rom, found } = this, axis = this.controls[byId("axis").value];
    if (axis) this.curve ??= this.along(axis);
    const xs = axis ? this.curve.xs : Array.from(found?.times ?? []), label = axis ? axis.parameter.name : "time";
    const pick = (key, i) => (axis ? this.curve.found.map((one) => one?.[key][0][i] ?? NaN) : (found?.[key] ?? []).map((own) => own[i]));
    const trained = axis ? axis.parameter.trained : rom.steady ? null : [rom.times[0], rom.times.at(-1)];
    this.eachPlot((plot, i) => plot.draw({ xs, ys: pick("rows", i), errors: pick("errors", i), label, trained }));
  }

  /** The steady predictions along one slider, with the others where they are. */
  along(axis) {
    const xs = Array.from({ length: CURVE_POINTS }, (_, k) => axis.valueAt(k / (CURVE_POINTS - 1)));
    return { xs, found: xs.map((x) => this.attempt(this.controls.map((own) => (own === axis ? x : own.held)))[0]) };
  }

  play(playing) {
    [this.playing, this.lastTick] = [playing, null];
    byId("play").textContent = playing ? "Pause" : "Play";
    if (!playing && this.found) this.time = this.found.times[this.nearest()];
    this.soon();
  }

  /** It plays the whole run in eight seconds, or as slowly as the eye needs to follow the flow. */
  tick(now) {
    const moments = this.found.times, length = moments.at(-1) - moments[0];
    const speed = Math.min(length / 8, 3 * this.rom.estimate.memory || Infinity);
    this.time += (speed * Math.min(now - (this.lastTick ?? now), 200)) / 1000;
    if (this.time > moments.at(-1)) this.time = moments[0];
    this.lastTick = now;
    this.soon();
  }

  /** The row before the present time, the next one, and the share of the way between them. */
  between() {
    const moments = this.found.times, k = intervalOf(moments, this.time), next = Math.min(k + 1, moments.length - 1);
    return [k, next, next > k ? (this.time - moments[k]) / (moments[next] - moments[k]) : 0];
  }

  nearest() {
    const [k, next, share] = this.between();
    return share > 0.5 ? next : k;
  }

  /** All that changes with the time. */
  show() {
    const { found, picture } = this, k = found && this.nearest();
    this.controls.forEach((control, i) => control.show(found ? found.parameters[k][i] : control.held, Boolean(found?.outside[i])));
    const x = this.rom.steady ? found?.parameters[0][byId("axis").value] : this.time;
    this.eachPlot((plot, i) => plot.mark(x, found ? withError(found.rows[k][i], found.errors[k][i]) : ""));
    if (found) {
      byId("time").value = k;
      byId("now").textContent = `t = ${shown(found.times[k], 6)}`;
      byId("time").setAttribute("aria-valuetext", byId("now").textContent);
    }
    if (picture) this.showField();
  }

  showField() {
    const { found, picture, profile } = this, { label, whole } = picture.view;
    if (!found) return profile ? profile.draw({ ys: [] }) : picture.clear();
    const [k, next, share] = this.between(), [a, b] = [k, next].map((n) => [...found.path[n], ...found.rows[n]]);
    const all = a.map((value, i) => value + share * (b[i] - value));
    if (profile) {
      const [xs, ys] = picture.profile(all);
      profile.canvas.setAttribute("aria-label", `A plot of the field ${label}`);
      return profile.draw({ xs, ys, label: picture.data.axes[0], seen: whole });
    }
    picture.draw(all);
    const { range } = picture;
    picture.canvas.setAttribute("aria-label", `The field ${label}. The arrow keys move it, and plus and minus zoom.`);
    byId("scale").style.background = picture.gradient();
    const digits = 3 + clip(Math.floor(Math.log10(Math.max(-range[0], range[1]) / (range[1] - range[0] || 1) || 1)), 0, 5);
    [byId("low").textContent, byId("high").textContent] = range.map((end) => shown(end, digits));
    const value = this.pointer && picture.valueAt(...this.pointer), place = this.pointer && picture.placeAt(...this.pointer);
    const where = () => picture.data.axes.map((axis, d) => `${axis} = ${shown(place[d])}`).join(", ");
    byId("probe").textContent = Number.isFinite(value) ? `${shown(value, digits + 1)} at ${where()}` : "";
  }

  download() {
    const { rom, found } = this, text = (name) => `"${name.replace(/^[=+\-@\t\r]/, "'$&").replaceAll('"', '""')}"`;
    const names = ["time", ...rom.parameters.map(({ name }) => name), ...rom.outputs, ...rom.outputs.map((name) => `expected error of ${name}`)];
    const rows = found.rows.map((own, k) => [found.times[k], ...found.parameters[k], ...own.subarray(0, rom.outputs.length), ...found.errors[k]]);
    const file = new Blob([[names.map(text), ...rows].map((cells) => `${cells.join(",")}\n`).join("")], { type: "text/csv" });
    element("a", { href: URL.createObjectURL(file), download: `${document.title}.csv` }).click();
  }
}

const page = new Page(JSON.parse(byId("data").textContent, decoded));
