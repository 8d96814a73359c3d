// Phasors as a diagram and in words, for the record's viewer and the live monitor. A phasor is [RMS, degrees].
const PHASE_COLOURS = ["#c62828", "#b8860b", "#1f6fb2"];

function quantity(value, unit) {
  if (!Number.isFinite(value)) return "–";
  if (Math.abs(value) < 1e-6) value = 0;
  const kilo = Math.abs(value) >= 999.5 && ["V", "A", ""].includes(unit);
  return `${Number((value / (kilo ? 1e3 : 1)).toPrecision(3))} ${kilo ? "k" : ""}${unit}`;
}

function polar([size, degrees], unit) {
  return Number.isFinite(size) ? `${quantity(size, unit)} ∠ ${Math.round(((degrees + 540) % 360) - 180)}°` : "–";
}

// Each arrow has a name, a unit, a colour and a phasor. Voltages are dashed, and each unit has its own scale.
function drawPhasors(svg, arrows) {
  const add = (tag, attributes, text = "") => {
    const node = svg.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [key, value] of Object.entries(attributes)) node.setAttribute(key, value);
    node.textContent = text;
  };
  svg.replaceChildren();
  for (const r of [50, 100]) add("circle", { r, fill: "none", stroke: "#dfe3e9" });
  add("path", { d: "M-100 0H100M0 -100V100", stroke: "#dfe3e9" });
  arrows = arrows.filter((each) => each.phasor[0] > 0);
  for (const { name, unit, colour, phasor: [size, degrees] } of arrows) {
    const largest = Math.max(...arrows.filter((each) => each.unit === unit).map((each) => each.phasor[0]));
    const length = ((unit === "V" ? 100 : 80) * size) / largest;
    const turned = { transform: `rotate(${-degrees})`, stroke: colour, "stroke-width": 2, fill: "none" };
    add("path", { d: `M0 0H${length}`, "stroke-dasharray": unit === "V" ? "5 3" : "none", ...turned });
    if (length < 12) continue;
    add("path", { d: `M${length - 7} -4L${length} 0L${length - 7} 4`, ...turned });
    const [x, y] = [Math.cos, Math.sin].map((part) => (length + 11) * part((-degrees * Math.PI) / 180));
    add("text", { x, y: y + 4, fill: colour, "font-size": 11, "text-anchor": "middle" }, name.slice(0, 10));
  }
}
