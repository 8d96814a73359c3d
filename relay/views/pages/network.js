// The one-line diagram, and the faults that colour it. Users' names are only ever set as text.
(() => {
  const network = JSON.parse(document.getElementById("network-data").textContent);
  const svg = document.querySelector("#one-line svg");
  const MAX_ROWS = 1000;
  const COLUMNS = {
    place: "Place", distance_km: "km", fault_type: "Type", resistance_ohm: "Ω",
    stuck: "Stuck", opened: "Opened", clearing_ms: "Cleared, ms", outcome: "Outcome",
  };

  function draw(tag, attributes, text, parent = svg) {
    const shape = parent.appendChild(document.createElementNS(svg.namespaceURI, tag));
    for (const [key, value] of Object.entries(attributes)) shape.setAttribute(key, value);
    if (text) shape.textContent = text;
    return shape;
  }

  function add(parent, tag, text) {
    const child = parent.appendChild(document.createElement(tag));
    child.textContent = text ?? "";
    return child;
  }

  const between = ([x1, y1], [x2, y2], share) => [x1 + (x2 - x1) * share, y1 + (y2 - y1) * share];

  function drawPart({ name, kind, path }) {
    draw("polyline", { points: path.join(" "), class: "wire" });
    const [x, y] = path.length > 2 ? between(path[1], path[2], 0.5) : path[1];
    if (kind === "transformers") {
      for (const share of [0.455, 0.545]) {
        const [cx, cy] = between(path[1], path[2], share);
        draw("circle", { cx, cy, r: 10, class: "wire" });
      }
    } else if (kind === "loads") {
      draw("polygon", { points: `${x - 7},${y - 5} ${x + 7},${y - 5} ${x},${y + 8}`, class: "bus" });
    } else if (kind !== "lines") {
      draw("circle", { cx: x, cy: y, r: 11, class: "source" });
      draw("text", { x, y }, kind === "sources" ? "~" : "=");
    }
    const isAbove = path.length === 2 && y < path[0][1];
    draw("text", { x, y: kind === "lines" ? y : y + (isAbove ? -21 : 21), class: "part" }, name);
  }

  network.parts.forEach(drawPart);
  for (const { name, kv, at, label } of network.buses) {
    draw("title", {}, `${name}, ${kv} kV`, draw("circle", { cx: at[0], cy: at[1], r: 7, class: "bus" }));
    draw("text", { x: label[0], y: label[1], class: "name" }, name);
  }
  const breakers = new Map();
  for (const [bay, [x, y]] of Object.entries(network.breakers)) {
    const half = network.relays.includes(bay) ? 7 : 4;
    breakers.set(bay, draw("rect", { x: x - half, y: y - half, width: 2 * half, height: 2 * half, "data-bay": bay }));
    draw("title", {}, bay, breakers.get(bay));
  }
  const box = svg.getBBox();
  svg.setAttribute("viewBox", `${box.x - 12} ${box.y - 12} ${box.width + 24} ${box.height + 24}`);
  const marker = draw("polygon", { points: "4,-22 -8,-7 -1,-7 -5,6 9,-12 2,-12", class: "fault", visibility: "hidden" });

  function placeOf(fault) {
    const bus = network.buses.find((each) => each.name === fault.place);
    if (bus) return bus.at;
    const { path } = network.parts.find((each) => each.name === fault.place);
    // The ends stay clear of the breakers.
    return between(path[1], path[2], 0.1 + (0.8 * fault.distance_km) / network.lengths_km[fault.place]);
  }

  function select(fault) {
    for (const [bay, square] of breakers) {
      const isStuck = fault.stuck.some((each) => each === bay || each.startsWith(`${bay}/`));
      const state = fault.wrong.includes(bay) ? "wrong" : fault.opened.includes(bay) ? "opened" : "closed";
      square.setAttribute("class", isStuck ? "stuck" : state);
    }
    marker.setAttribute("transform", `translate(${placeOf(fault)})`);
    marker.setAttribute("visibility", "visible");
    const pane = document.getElementById("sequence");
    pane.querySelector("p").textContent = fault.text;
    pane.querySelector("pre").textContent = fault.command ?? "";
    const steps = pane.querySelector("tbody");
    steps.replaceChildren();
    for (const { ms, bay, what } of fault.sequence) {
      const row = add(steps, "tr");
      for (const text of [ms.toFixed(1), bay, what]) add(row, "td", text);
    }
  }

  function selectable(element, fault) {
    element.tabIndex = 0;
    element.onclick = () => {
      document.querySelector(".selected")?.classList.remove("selected");
      element.classList.add("selected");
      select(fault);
      document.getElementById("network").scrollIntoView({ block: "nearest" });
    };
    element.onkeydown = (event) => event.key === "Enter" && element.click();
  }

  const list = document.getElementById("faults");
  const filters = [...list.querySelectorAll("select")];

  function listFaults() {
    const chosen = network.faults.filter((fault) => filters.every(({ name, value }) => !value || fault[name] === value));
    const body = list.querySelector("tbody");
    body.replaceChildren();
    for (const fault of chosen.slice(0, MAX_ROWS)) {
      const row = add(body, "tr");
      for (const [key, title] of Object.entries(COLUMNS)) add(row, "td", [fault[key]].flat().join(", ")).dataset.title = title;
      row.lastChild.className = fault.wrong.length || fault.outcome === "not cleared" ? "wrong" : "";
      selectable(row, fault);
    }
    list.querySelector("span").textContent = chosen.length > MAX_ROWS ? `The first ${MAX_ROWS} of ${chosen.length} are listed.` : "";
  }

  for (const title of Object.values(COLUMNS)) add(list.querySelector("thead tr"), "th", title);
  for (const filter of filters) {
    for (const value of new Set(network.faults.map((fault) => fault[filter.name]))) add(filter, "option", value).value = value;
    filter.onchange = listFaults;
  }
  listFaults();
  list.hidden = network.faults.length < 2;
  for (const { row, failure, text } of network.findings) {
    const item = add(document.querySelector("#findings ol"), "li", text);
    item.className = failure ? "wrong" : "";
    selectable(item, network.faults[row]);
  }
  document.getElementById("findings").hidden = !network.findings.length;
  if (network.faults.length) select(network.faults[network.findings[0]?.row ?? 0]);
  else document.getElementById("sequence").hidden = true;
})();
