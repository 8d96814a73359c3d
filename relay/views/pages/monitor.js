// Names come from files and streams, so they enter the page only as text nodes.
"use strict";

const SVG = new Set(["svg", "path", "line", "circle", "text"]);
const SPAN = 60, COMPLAINT_MS = 15000;
const byId = (id) => document.getElementById(id);
const shown = new Map();
let token = "", run = "";

function make(tag, attributes, ...children) {
  const node = SVG.has(tag) ? document.createElementNS("http://www.w3.org/2000/svg", tag) : document.createElement(tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// What has not changed is left alone, so that links can be clicked and text selected.
function fill(id, items, draw) {
  const key = JSON.stringify(items);
  if (shown.get(id) !== key) byId(id).replaceChildren(...items.map(draw));
  shown.set(id, key);
}

const row = (style, ...cells) => make("tr", { class: style }, ...cells.map((cell) => make("td", {}, cell ?? "")));
const tone = (good) => `badge ${good === null ? "" : good ? "good" : "bad"}`;

const pole = ([name, position]) => make("span", { class: `lamp ${position === "closed" ? "" : "on"}` }, `${name} ${position}`);
const breakerRow = ({ name, state, poles }) => row("", name, state, make("div", {}, ...Object.entries(poles).map(pole)));
const lamp = ([name, on]) => make("span", { class: `lamp ${on ? "on" : ""}`, title: on ? "true" : "false" }, name);

function eventRow({ kind, seq, time_of_day, time_s, element, detail, earlier }) {
  const text = earlier ? `${detail} (before the relay's restart)` : detail;
  return row(earlier ? "earlier" : kind, seq, time_of_day, time_s.toFixed(6), kind, element, text);
}

function element({ name, state, text, raised, values: { timer } }) {
  const style = state === "idle" ? "badge idle" : tone({ healthy: true, tripped: false, failed: false }[state] ?? null);
  const badge = make("span", { class: style }, state);
  return row("", name, badge, timer === undefined ? "" : make("progress", { value: timer, max: 1 }), make("div", {}, ...raised.map((each) => lamp([each, true])), make("div", {}, text)));
}

// An AC channel's strip shows its RMS from zero. A contact's is filled while it is on. Any other channel's shows its
// least and its greatest value.
function strip([name, pairs, unit, phasor]) {
  const points = pairs.flatMap((pair, k) => (pair ? [[k + SPAN - pairs.length, ...pair]] : []));
  const values = points.flatMap(([, ...extremes]) => extremes);
  const isContact = !unit && !phasor && values.every((value) => value === 0 || value === 1);
  const [low, high] = isContact ? [0, 1] : [phasor ? 0 : Math.min(...values), Math.max(...values)];
  const y = (value) => (high > low ? 95 - (90 * (value - low)) / (high - low) : phasor ? 95 : 50).toFixed(1);
  // A bar for each status, so that a missing one leaves a gap.
  const bar = ([x, least, most]) => `M${x},${y(isContact ? 0 : least)}V${y(most)}h1V${y(isContact ? 0 : least)}Z`;
  const outline = make("path", { d: points.map(bar).join("") });
  const picture = make("svg", { viewBox: `0 0 ${SPAN} 100`, preserveAspectRatio: "none" }, outline);
  const scale = make("span", { class: "scale" }, isContact ? "on\noff" : `${quantity(high, unit)}\n${quantity(low, unit)}`);
  const reading = phasor ? [make("br", {}), make("span", { class: "muted" }, polar(phasor, unit))] : [];
  return make("div", { class: "strip" }, make("span", {}, name, phasor ? " RMS" : "", ...reading), picture, scale);
}

function line({ element, length_km, distance_km, uncertainty_km, text, sections_km = [], poles = 1, faulted }) {
  const at = (km) => `${100 * Math.min(Math.max(km / length_km, 0), 1)}%`;
  const stroke = (from, to, y1, y2, style = "") => make("line", { x1: at(from), x2: at(to), y1, y2, class: style });
  const conductors = poles === 2 ? [["P", 16], ["N", 32]] : [["", 24]];
  const parts = [stroke(0, 0, 8, 40), stroke(length_km, length_km, 8, 40)];
  for (const [pole, y] of conductors) {
    parts.push(stroke(0, length_km, y, y, pole && faulted.includes(pole) ? "fault" : ""));
    if (pole) parts.push(make("text", { x: 8, y: pole === "P" ? 11 : 47 }, pole));
  }
  let joint = 0;
  sections_km.forEach((km, k) => {
    if (sections_km.length > 1) parts.push(make("text", { x: at(joint + km / 2), y: 58, "text-anchor": "middle" }, `section ${k + 1}`));
    if (k) parts.push(stroke(joint, joint, 10, 38, "joint"));
    joint += km;
  });
  parts.push(make("text", { x: 0, y: 58 }, "this end"), make("text", { x: "100%", y: 58, "text-anchor": "end" }, `${+length_km.toFixed(3)} km`));
  if (distance_km !== null) {
    parts.push(stroke(distance_km - uncertainty_km, distance_km + uncertainty_km, 24, 24, "doubt"));
    parts.push(stroke(distance_km, distance_km, 2, 46, "fault"), make("circle", { cx: at(distance_km), cy: 24, r: 6, class: "fault" }));
  }
  return make("div", {}, make("h2", {}, `${element}: ${text ?? "no fault located"}`), make("svg", { class: "drawing" }, ...parts));
}

function health(text, good) {
  byId("health").textContent = text;
  byId("health").className = tone(good);
  document.body.classList.toggle("gone", text.endsWith("gone"));
}

function complain(text) {
  byId("problem").textContent = text;
  byId("problem").hidden = !text;
  clearTimeout(complain.expiry);
  if (text) complain.expiry = setTimeout(complain, COMPLAINT_MS, "");
}

function show(state) {
  token = state.token;
  if (run !== state.run) complain("");
  run = state.run;
  document.title = byId("relay").textContent = state.relay ?? "Relay";
  health(state.health, state.good);
  byId("figures").textContent = (state.figures ?? "") + (state.missed ? `   ${state.missed} events missed` : "");
  byId("lines").hidden = !state.lines.length;
  fill("lines", state.lines, line);
  fill("elements", state.elements, element);
  byId("logic").hidden = !state.equations.length;
  fill("equations", state.equations, lamp);
  fill("breakers", state.breakers, breakerRow);
  byId("switchgear").hidden = !state.breakers.length;
  const [rms, units, phasors] = [state.rms, state.units, state.phasors].map((each) => new Map(Object.entries(each)));
  const strips = Object.entries(state.envelopes).map(([name, pairs]) =>
    [name, rms.get(name) ?? pairs, units.get(name) ?? "", rms.has(name) && (phasors.get(name) ?? [NaN, 0])]);
  fill("envelopes", strips, strip);
  const firstThree = (unit) => [...units.keys()].filter((name) => units.get(name) === unit).slice(0, 3);
  const arrows = ["V", "A"]
    .flatMap((unit) => firstThree(unit).map((name, k) => ({ name, unit, phasor: phasors.get(name), colour: PHASE_COLOURS[k] })))
    .filter((each) => each.phasor);
  byId("phasors").style.display = arrows.length ? "" : "none";
  drawPhasors(byId("phasors"), arrows);
  fill("events", state.events.reverse(), eventRow);
  fill("records", state.records, (name) => make("li", {}, make("a", { href: `/reports/${encodeURIComponent(name)}`, target: "_blank" }, name)));
}

async function poll() {
  const state = await fetch("/state", { signal: AbortSignal.timeout(5000) }).then((reply) => reply.json()).catch(() => null);
  setTimeout(poll, 200);
  if (state) show(state);
  else health("the monitor is gone", false);
}

byId("reset").addEventListener("click", async () => {
  const reply = await fetch("/reset", { method: "POST", headers: { "X-Relay-Token": token } }).catch(() => null);
  complain(reply?.ok ? "" : `Not reset: ${reply ? await reply.text() : "the monitor is gone"}.`);
});
poll();
