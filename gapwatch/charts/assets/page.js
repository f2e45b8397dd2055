// The page. A `source` gives it sensors(search), sensor(name) and alarms(), live or from a report.
"use strict";

const RECENT = 400; // bins
const byId = (id) => document.getElementById(id);

function kindBadge(kind, open) {
  const badge = element("span", open ? "kind open" : "kind", kind);
  badge.style.setProperty("--tone", `var(--${kind})`);
  return badge;
}

function bar(share, className) {
  const level = element("i", "");
  level.style.width = `${100 * Math.min(share, 1)}%`;
  return element("span", `bar ${className}`, level);
}

function outline(values) {
  const points = known(values);
  const [low, span] = [least(points), most(points) - least(points)];
  const place = (value, i) => `${(64 * i) / Math.max(points.length - 1, 1)},${span ? 23 - (22 * (value - low)) / span : 12}`;
  const [svg, line] = ["svg", "polyline"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  svg.setAttribute("width", 64);
  line.setAttribute("points", points.map(place).join(" "));
  svg.append(line);
  return svg;
}

function condition(sensor, live) {
  if (sensor.alarms.length) return sensor.alarms.map((kind) => kindBadge(kind, live));
  if (sensor.warmth < 1) return [bar(sensor.warmth, "warming"), `warming up, ${Math.floor(100 * sensor.warmth)}%`];
  if (sensor.peak === null) return ["not scored"];
  const share = sensor.threshold ? sensor.peak / sensor.threshold : 0;
  return [bar(share, share >= 1 ? "high" : ""), `peak score ${sensor.peak.toFixed(1)}`];
}

function feedbackHint({ kind, sensor, id }) {
  if (kind !== "anomaly") return [];
  const words = [...(sensor.startsWith("-") ? ["--"] : []), shellWord(sensor), id];
  return ["If that alarm was false: ", element("code", "", `gapwatch feedback false ${words.join(" ")}`)];
}

class Page {
  #source;
  #clock;
  #shown = new Map(); // what each part was last drawn from
  #turn = 0;
  #pressed = false;
  #scope = "all";
  #view;

  constructor(source) {
    this.#source = source;
    this.#view = this.#usualView;
    byId("search").addEventListener("input", () => this.update());
    this.#onChoice("spans", (choice) => (this.#view = choice === "all" ? Infinity : RECENT));
    this.#onChoice("scopes", (choice) => (this.#scope = choice));
    addEventListener("hashchange", () => this.#choose(this.#name));
    // Redrawing under a pressed button would swallow the click or the drag.
    addEventListener("pointerdown", () => (this.#pressed = true));
    for (const end of ["pointerup", "pointercancel", "contextmenu", "blur"]) addEventListener(end, () => (this.#pressed = false));
    matchMedia("(prefers-color-scheme: dark)").addEventListener("change", () => {
      this.#shown.clear();
      this.update();
    });
  }

  get #usualView() {
    return this.#source.live ? RECENT : Infinity;
  }

  get #name() {
    return new URLSearchParams(location.hash.slice(1)).get("sensor");
  }

  set #name(sensor) {
    history.replaceState(null, "", `#${new URLSearchParams({ sensor })}`);
  }

  #onChoice(id, take) {
    for (const button of byId(id).children) {
      button.addEventListener("click", () => {
        take(button.dataset.choice);
        this.update();
      });
    }
  }

  #choose(sensor, view = this.#usualView) {
    if (sensor !== null) this.#name = sensor;
    this.#view = view;
    this.update();
  }

  async update() {
    const turn = ++this.#turn;
    const [listing, alarms] = await Promise.all([this.#source.sensors(byId("search").value), this.#source.alarms()]);
    if (turn !== this.#turn) return;
    if (listing === null) return this.#showState("No answer from gapwatch. Trying again…", "bad");
    if (this.#name === null && listing.sensors.length) this.#name = listing.sensors[0].sensor;
    const chart = this.#name === null ? null : await this.#source.sensor(this.#name);
    if (turn !== this.#turn || this.#pressed) return;

    this.#clock ??= new Clock(listing.timezone);
    this.#showTotals(listing);
    this.#ifChanged("sensors", [listing.sensors, listing.matches, this.#name], this.#showSensors);
    this.#ifChanged("alarms", [this.#scope === "all" ? alarms ?? [] : chart?.alarms ?? []], this.#showAlarms);
    this.#ifChanged("chart", [chart, this.#name, String(this.#view)], this.#showChart);
    const choices = { scopes: this.#scope, spans: { [RECENT]: "recent", Infinity: "all" }[this.#view] };
    for (const [id, choice] of Object.entries(choices)) {
      for (const button of byId(id).children) button.ariaPressed = button.dataset.choice === choice;
    }
  }

  #ifChanged(part, data, show) {
    const text = JSON.stringify(data);
    if (this.#shown.get(part) !== text) show.apply(this, data);
    this.#shown.set(part, text);
  }

  #showState(text, mood) {
    byId("state").textContent = text;
    if (this.#source.live) byId("state").dataset.mood = mood;
  }

  #showTotals(listing) {
    const { live, title } = this.#source;
    const reached = listing.time ? `data up to ${this.#clock.format(listing.time)} ${this.#clock.zone}` : "no readings yet";
    if (listing.problem) this.#showState(`Not ready: ${listing.problem}`, "bad");
    else this.#showState(listing.total || live ? `${title} · ${reached}` : title, "good");

    const { observed, filled, missing } = listing.bins;
    const bins = observed + filled + missing;
    const alarms = live ? listing.open_alarms : this.#source.fired;
    const total = (label, value, className = "") => element("div", className, element("dt", "", label), element("dd", "", value));
    byId("totals").replaceChildren(
      total(plural(alarms, live ? "open alarm" : "alarm"), formatCount(alarms), alarms ? "loud" : ""),
      total(plural(listing.total, "sensor"), formatCount(listing.total)),
      listing.warm < listing.total ? total("warming up", formatCount(listing.total - listing.warm)) : "",
      total("bins", formatNumber(bins)),
      total("filled", bins ? `${((100 * filled) / bins).toFixed(1)}%` : "–"),
    );
  }

  #showSensors(sensors, matches, chosen) {
    const focused = byId("sensors").contains(document.activeElement) && document.activeElement.title;
    const buttons = sensors.map((sensor) => {
      const button = element("button", "sensor",
        element("span", "name", sensor.sensor),
        element("span", "condition note", ...condition(sensor, this.#source.live)),
        outline(sensor.outline),
        element("span", "value", formatNumber(sensor.value)),
      );
      Object.assign(button, { title: sensor.sensor, ariaCurrent: sensor.sensor === chosen });
      button.addEventListener("click", () => this.#choose(sensor.sensor));
      return button;
    });
    byId("sensors").replaceChildren(...(buttons.length ? buttons : [element("p", "blank", "No sensors.")]));
    buttons.find((button) => button.title === focused)?.focus({ preventScroll: true });
    const partial = matches > sensors.length;
    byId("more").textContent = partial ? `The worst ${sensors.length} of ${formatCount(matches)}. Search to find others.` : "";
  }

  #showAlarms(alarms) {
    const buttons = alarms.map((alarm) => {
      const [since, until] = [alarm.since, alarm.until ?? alarm.time].map((time) => this.#clock.wall(time));
      const lasted = alarm.until ? formatDuration(Date.parse(alarm.until) - Date.parse(alarm.since)) : "open";
      const button = element("button", "alarm",
        kindBadge(alarm.kind, !alarm.until),
        element("span", "reason", alarm.reason),
        element("span", "note", `${this.#clock.format(alarm.since)} · ${lasted}`),
      );
      const sensor = alarm.members[0] ?? alarm.sensor;
      button.addEventListener("click", () => {
        this.#choose(sensor, alarm.until || !this.#source.live ? { since, until } : RECENT);
        if (this.#source.live) byId("hint").replaceChildren(...feedbackHint(alarm));
      });
      return button;
    });
    byId("alarms").replaceChildren(...(buttons.length ? buttons : [element("p", "blank", "No alarms.")]));
  }

  async #showChart(chart, name) {
    const node = byId("chart");
    const drawable = Boolean(chart?.bins.time.length);
    byId("name").textContent = name ?? "";
    byId("facts").textContent = chart ? this.#facts(chart) : "";
    byId("blank").textContent = name === null ? "Waiting for readings…" : chart ? "No bin has closed yet." : this.#source.absent;
    [byId("blank").hidden, node.hidden, byId("spans").hidden] = [drawable, !drawable, !drawable];
    if (!drawable) return;

    const first = !node.data;
    await drawSensor(node, chart, this.#clock, this.#range(1000 * chart.bin));
    if (!first) return;
    node.on("plotly_doubleclick", () => this.#choose(this.#name));
    node.on("plotly_relayout", (change) => {
      if ("xaxis.range[0]" in change || "xaxis.range[1]" in change) this.#choose(this.#name, node.layout.xaxis.range.map(Clock.read));
    });
  }

  // The view as the chart takes it: an alarm is shown with what came before and after.
  #range(width) {
    const { since, until } = this.#view;
    if (since === undefined) return this.#view;
    const margin = Math.max(until - since, 60 * width);
    return [since - 2 * margin, until + margin];
  }

  #facts(chart) {
    return [
      chart.group !== null && `group ${chart.group}`,
      `${formatDuration(1000 * chart.bin)} bins`,
      chart.warmth < 1 && `warming up, ${Math.floor(100 * chart.warmth)}%`,
      chart.stride && "thinned to its extremes, except around alarms",
      "drag to zoom",
    ].filter(Boolean).join(" · ");
  }
}
