/* The slider of one parameter. */

const SLIDER_STEPS = 300;

class Control {
  /** `changed` is called once the reader has set it. */
  constructor(parameter, number, changed) {
    const { name, trained: [low, high], follows, fixed } = parameter, id = `parameter-${number}`;
    // The slider goes a little past the training, and over decades if that did.
    this.logarithmic = low > 0 && high > 20 * low;
    const [from, to] = [low, high].map((x) => (this.logarithmic ? Math.log(x) : x)), reach = (to - from) / 4 || Math.abs(low) / 4 || 1;
    this.ends = [low > 0 && !this.logarithmic ? Math.max(from - reach, low / 2) : from - reach, to + reach];
    this.parameter = parameter;
    this.held = null;
    this.slider = element("input", { type: "range", min: 0, max: SLIDER_STEPS, id, "aria-describedby": `${id}-range` });
    this.field = element("input", { type: "number", step: "any", "aria-label": `The value of ${name}` });
    this.release = element("button", { type: "button", class: "quiet", hidden: "", "aria-label": `Reset ${name}` }, "Reset");
    this.slider.disabled = this.field.disabled = fixed;
    this.slider.style.setProperty("--from", `${100 * this.shareOf(low)}%`);
    this.slider.style.setProperty("--to", `${100 * this.shareOf(high)}%`);
    this.hint = element("span", {}, follows ? ` It follows ${follows}.` : "");
    this.node = element("div", { class: "control" },
      element("div", { class: "line" }, element("label", { for: id }, name), this.release, this.field),
      this.slider,
      element("small", { id: `${id}-range` }, `Trained on ${span([low, high])}.`, this.hint));
    const hold = (value) => {
      this.held = value;
      changed();
    };
    this.slider.oninput = () => hold(this.valueAt(this.slider.valueAsNumber / SLIDER_STEPS));
    this.field.onchange = () => hold(Number.isFinite(this.field.valueAsNumber) ? this.field.valueAsNumber : null);
    this.release.onclick = () => {
      this.slider.focus();
      hold(null);
    };
  }

  shareOf(value) {
    return ((this.logarithmic ? Math.log(Math.max(value, 1e-300)) : value) - this.ends[0]) / (this.ends[1] - this.ends[0]);
  }

  /** A round number. Near an end of the training it is that end, which raises no warning. */
  valueAt(share) {
    const x = this.ends[0] + share * (this.ends[1] - this.ends[0]), step = (this.ends[1] - this.ends[0]) / SLIDER_STEPS;
    const end = this.parameter.trained.find((own) => Math.abs(this.shareOf(own) - share) <= 0.5001 / SLIDER_STEPS);
    const unit = 10 ** Math.floor(Math.log10(step * (this.logarithmic ? Math.exp(x) : 1)));
    return end ?? Number((Math.round((this.logarithmic ? Math.exp(x) : x) / unit) * unit).toPrecision(14));
  }

  /** Show the value that the parameter has now, and whether it is outside the training. */
  show(value, outside) {
    this.node.classList.toggle("outside", outside);
    this.hint.hidden = this.held !== null;
    this.release.hidden = this.held === null;
    if (!Number.isFinite(value)) return;
    this.slider.value = this.shareOf(value) * SLIDER_STEPS;
    this.slider.setAttribute("aria-valuetext", shown(value, 6));
    if (this.field !== document.activeElement) this.field.value = shown(value, 6);
  }
}
