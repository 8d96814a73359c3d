function fill(table, rows) {
  table.replaceChildren();
  rows.forEach((row, k) => {
    const line = table.insertRow();
    for (const text of row) line.appendChild(document.createElement(k ? "td" : "th")).textContent = text;
  });
}

// Waveforms, RMS and status channels on one time axis, and what two cursors read there.
async function startViewer(section, link) {
  const data = JSON.parse(section.querySelector("script").textContent);
  const byId = (id) => document.getElementById(id);
  const [plot, inputs] = [byId("waves"), [byId("cursor1"), byId("cursor2")]];
  const CURSORS = ["#1c2430", "#8e5bb5"];
  const OTHERS = ["#2e8b57", "#8e5bb5", "#2aa1b3", "#d9822b", "#c2528b", "#8a6d3b", "#6b7280"];
  const DASHES = ["solid", "dot", "dash", "dashdot"];
  const DOUBLE_CLICK_MS = 300, TAP_PX = 6, LONGEST_BESIDE = 28, ZOOM = 3;
  const LANES = { ours: "#1f6fb2", trip: "#c62828", other: "#6b7280" };
  const TITLES = { A: "Current, A", V: "Voltage, V", deg: "Angle, °" };

  const ARRAYS = { f4: Float32Array, f8: Float64Array, u4: Uint32Array };
  const unpack = ({ dtype, bdata }) => new ARRAYS[dtype](Uint8Array.from(atob(bdata), (c) => c.charCodeAt(0)).buffer);

  // A trace without sample numbers holds every sample.
  function withTimes(trace) {
    const [y, numbers] = [unpack(trace.y), trace.samples && unpack(trace.samples)];
    return { ...trace, y, x: Float64Array.from(y, (_, k) => trace.start + trace.step * (numbers ? numbers[k] : k)) };
  }
  const traces = new Map(Object.entries(data.traces).map(([name, each]) => [name, withTimes(each)]));
  const grid = data.grid ?? { sets: [], values: {} };
  const samples = new Map(Object.entries(grid.values).map(([name, each]) => [name, unpack(each)]));
  const cursors = data.cursors;
  let channels, sets;

  // Of the cycle that ends at this time, as [real, imaginary].
  function dft(name, ms, harmonic = 1) {
    const [values, last] = [samples.get(name), Math.round((ms - grid.start) / grid.step)];
    const sum = [0, 0];
    for (let n = last - grid.cycle + 1; n <= last; n++) {
      const angle = (2 * Math.PI * harmonic * n) / grid.cycle;
      sum[0] += values[n] * Math.cos(angle);
      sum[1] -= values[n] * Math.sin(angle);
    }
    return sum.map((part) => (part * Math.SQRT2) / grid.cycle);
  }

  function rms(name) {
    const [values, x, y] = [samples.get(name), [], []];
    for (let last = grid.cycle - 1; last < values.length; last += grid.cycle / 8) {
      x.push(grid.start + last * grid.step);
      y.push(Math.sqrt(values.subarray(last - grid.cycle + 1, last + 1).reduce((sum, v) => sum + v * v, 0) / grid.cycle));
    }
    return { x, y };
  }

  function valueAt(name, ms) {
    const { x, y } = traces.get(name);
    const after = x.findIndex((at) => at >= ms);
    return y[after > 0 && ms - x[after - 1] < x[after] - ms ? after - 1 : after];
  }

  // A phase has one colour on every plot. Channels of the same phase and unit are told apart by their dashes.
  const alike = (name) => channels.filter((each) => ["unit", "phase"].every((key) => traces.get(each)[key] === traces.get(name)[key]));
  const colour = (name) => PHASE_COLOURS[traces.get(name).phase] ?? OTHERS[alike(name).indexOf(name) % OTHERS.length];
  const dash = (name) => (traces.get(name).phase === null ? "solid" : DASHES[alike(name).indexOf(name) % DASHES.length]);

  function lane({ label, on, changes, kind }, row) {
    const edges = [...(on ? [0] : []), ...changes, data.end];
    const x = edges.slice(0, edges.length - (edges.length % 2)).flatMap((at, k) => (k % 2 ? [at, null] : [at]));
    const line = { color: LANES[kind], width: PHONE.matches ? 6 : 9 };
    return { x, y: x.map(() => row), line, name: label, showlegend: false, hovertemplate: "%{x:.3f} ms" };
  }

  function panels() {
    const found = [];
    for (const unit of new Set(channels.map((name) => traces.get(name).unit))) {
      const names = channels.filter((name) => traces.get(name).unit === unit);
      const curve = (name) => ({ name: traces.get(name).label, line: { color: colour(name), dash: dash(name), width: 1.3 } });
      const waves = names.map((name) => ({ ...curve(name), x: traces.get(name).x, y: traces.get(name).y }));
      found.push({ height: 150, curves: waves, title: TITLES[unit] ?? unit.replace(/[<%]/g, " ") });
      const levels = names.filter((name) => samples.has(name)).map((name) => ({ ...curve(name), ...rms(name), showlegend: false }));
      if (levels.length) found.push({ height: 95, curves: levels, title: `True RMS, ${unit}`, axis: { rangemode: "tozero" } });
    }
    const count = data.lanes.length;
    const axis = { tickvals: data.lanes.map((_, k) => k), ticktext: data.lanes.map((each) => each.label), range: [count - 0.4, -0.6] };
    // The lanes' names go above them, where there is no room beside them.
    const isNarrow = PHONE.matches || data.lanes.some((each) => each.label.length > LONGEST_BESIDE);
    const above = isNarrow ? { ticklabelposition: "inside top", ticklabeloverflow: "allow", range: [count - 0.4, -1] } : {};
    const height = (isNarrow ? 32 : 17) * count + 22;
    return count ? [...found, { height, curves: data.lanes.map(lane), axis: { ...axis, ...above, fixedrange: true } }] : found;
  }

  // The room above a panel for its legend. Plotly gives every entry the width of the widest once they wrap.
  function legendHeight({ curves }) {
    const names = curves.filter((each) => each.showlegend !== false).map((each) => each.name);
    const entryWidth = 48 + 7.5 * Math.max(0, ...names.map((name) => name.length));
    const perRow = Math.max(Math.floor((plot.clientWidth - (PHONE.matches ? 80 : 240)) / entryWidth), 1);
    return 12 + 19 * Math.ceil(names.length / perRow);
  }

  const shapes = () =>
    cursors.map((x, k) => ({ type: "line", x0: x, x1: x, yref: "paper", y0: 0, y1: 1, line: { color: CURSORS[k], width: 1.5 } }));

  async function draw() {
    channels = data.groups[byId("group").value].channels;
    sets = grid.sets.filter((set) => set.channels.every((name) => channels.includes(name)));
    const stacked = panels();
    const height = stacked.reduce((sum, each) => sum + each.height + legendHeight(each), 0);
    const lines = { gridcolor: "#e8eaee", zeroline: false, automargin: true };
    const range = plot.layout?.xaxis.range ?? data.focus;
    const layout = {
      margin: { l: 62, r: PHONE.matches ? 8 : 34, t: 6, b: 44 },
      modebar: { orientation: "v" },
      font: { family: "system-ui, sans-serif", size: 12 },
      autosize: true,
      hovermode: "closest",
      dragmode: dragMode(),
      shapes: shapes(),
      xaxis: { ...lines, range, anchor: `y${stacked.length > 1 ? stacked.length : ""}`, exponentformat: "none", title: { text: "ms from the first sample" } },
    };
    let top = 1;
    const curves = stacked.flatMap((panel, k) => {
      const [number, upper] = [k ? k + 1 : "", top - legendHeight(panel) / height];
      top = Math.max(upper - panel.height / height, 0);
      layout[`yaxis${number}`] = { ...lines, domain: [top, upper], exponentformat: "SI", title: { text: panel.title }, ...panel.axis };
      layout[`legend${number}`] = { orientation: "h", x: 0, y: upper, yanchor: "bottom", bgcolor: "#fff0", maxheight: 400 };
      return panel.curves.map((each) => ({ mode: "lines", yaxis: `y${number}`, legend: `legend${number}`, ...each }));
    });
    plot.style.height = `${height + 50}px`;
    await Plotly.react(plot, curves, { ...layout, height: height + 50, showlegend: true }, { ...PLOT_OPTIONS, doubleClick: dragMode() && "autosize" });
    read();
  }

  function read() {
    const [at, other] = cursors;
    const unitOf = (name) => traces.get(name).unit;
    inputs.forEach((input, k) => document.activeElement !== input && (input.value = Number(cursors[k].toFixed(3))));
    const cycles = data.grid ? `, ${(Math.abs(at - other) / grid.step / grid.cycle).toFixed(2)} cycles` : "";
    byId("apart").textContent = `${Math.abs(at - other).toFixed(3)} ms apart${cycles}`;

    // Angles count from the first voltage's positive sequence, or else from the first current's.
    const sequence = ({ channels: names, reversed }, order) =>
      names.reduce((sum, name, k) => {
        const [[x, y], turn] = [dft(name, at), ((reversed ? -1 : 1) * order * k * 2 * Math.PI) / 3];
        return [sum[0] + (x * Math.cos(turn) - y * Math.sin(turn)) / 3, sum[1] + (x * Math.sin(turn) + y * Math.cos(turn)) / 3];
      }, [0, 0]);
    const reference = sets[0] ?? grid.sets[0];
    const [x0, y0] = reference ? sequence(reference, 1) : [1, 0];
    const phasor = ([x, y]) => [Math.hypot(x, y), ((Math.atan2(y, x) - Math.atan2(y0, x0)) * 180) / Math.PI];
    const phased = sets.flatMap((set) => set.channels);

    const fundamentals = channels.filter((name) => samples.has(name));
    const rows = (heading, names, first, level) => (names.length ? [
      [heading, "Cursor 1", "Cursor 2", "Difference"],
      ...names.map((name) => [name, first(name), ...[level(name, other), level(name, at) - level(name, other)].map((each) => quantity(each, unitOf(name)))]),
    ] : []);
    fill(byId("values"), rows("Fundamental", fundamentals, (name) => polar(phasor(dft(name, at)), unitOf(name)), (name, ms) => Math.hypot(...dft(name, ms))));
    fill(byId("instants"), rows("Instantaneous", channels.filter((name) => !samples.has(name)), (name) => quantity(valueAt(name, at), unitOf(name)), valueAt));
    for (const id of ["phasors", "sequences", "harmonics"]) byId(id).style.display = sets.length ? "" : "none";
    drawPhasors(byId("phasors"), phased.map((name, k) => ({ name: name.length > 8 ? (unitOf(name) === "V" ? "V" : "I") + "ABC"[k % 3] : name, unit: unitOf(name), colour: colour(name), phasor: phasor(dft(name, at)) })));
    fill(byId("sequences"), [
      ["Sequence", "Positive", "Negative", "Zero"],
      ...sets.map((set) => [`${set.channels[0]}…`, ...[1, 2, 0].map((order) => polar(phasor(sequence(set, order)), unitOf(set.channels[0])))]),
    ]);
    const orders = Array.from({ length: Math.max(grid.harmonics - 1, 0) }, (_, k) => k + 2);
    const shown = orders.filter((order) => order < 6 || order === 7);
    const percent = (name, size) => ((size = (100 * size) / Math.hypot(...dft(name, at))) >= 0 ? size.toFixed(1) : "–");
    const size = (name, order) => Math.hypot(...dft(name, at, order));
    fill(byId("harmonics"), orders.length ? [
      ["Harmonic, %", ...shown, `All to ${grid.harmonics}`],
      ...phased.map((name) => [
        name,
        ...shown.map((order) => percent(name, size(name, order))),
        percent(name, Math.hypot(...orders.map((order) => size(name, order)))),
      ]),
    ] : []);
  }

  function move(cursor, ms) {
    if (!Number.isFinite(ms)) return;
    cursors[cursor] = Math.min(Math.max(ms, 0), data.end);
    Plotly.relayout(plot, { shapes: shapes() });
    read();
  }

  // Around the first cursor.
  function zoom(factor) {
    const [from, to] = plot.layout.xaxis.range;
    const width = Math.min((to - from) / factor, data.end);
    const start = Math.min(Math.max(cursors[0] - width / 2, 0), data.end - width);
    Plotly.relayout(plot, { "xaxis.range": [start, start + width] });
  }

  byId("zoom-in").onclick = () => zoom(ZOOM);
  byId("zoom-out").onclick = () => zoom(1 / ZOOM);
  data.groups.forEach(({ title }, k) => byId("group").add(new Option(title, k)));
  byId("group").onchange = draw;
  inputs.forEach((input, k) => (input.oninput = () => move(k, input.valueAsNumber)));
  await draw();
  link(plot);
  PHONE.onchange = () => draw().then(() => Plotly.Plots.resize(plot));

  // Plotly reports only the clicks that hit a curve, so the pointer is followed here. A cursor moves once it is clear
  // that the press was neither a drag nor half of a double-click.
  let pendingMove = null;
  plot.addEventListener("pointerdown", (down) => {
    const areas = [...plot.querySelectorAll(".nsewdrag")].map((each) => each.getBoundingClientRect());
    const area = areas.find(({ left, right, top, bottom }) => left <= down.clientX && down.clientX <= right && top <= down.clientY && down.clientY <= bottom);
    const isSecondClick = pendingMove !== null;
    clearTimeout(pendingMove);
    pendingMove = null;
    if (!area || isSecondClick) return;
    const [from, to] = plot.layout.xaxis.range;
    const ms = from + ((down.clientX - area.left) / area.width) * (to - from);
    const cursor = Number(section.querySelectorAll("[name=moved]")[1].checked !== down.shiftKey);
    document.onpointerup = (up) => {
      document.onpointerup = null;
      if (Math.hypot(up.clientX - down.clientX, up.clientY - down.clientY) > TAP_PX) return;
      document.activeElement.blur();
      pendingMove = setTimeout(() => {
        pendingMove = null;
        move(cursor, ms);
      }, DOUBLE_CLICK_MS);
    };
  }, true);
}
