// A place's figure, where it is pointed at or tapped
const REACH = { mouse: 3, finger: 14 }; // pixels
const tip = document.getElementById("tip");
const outline = document.createElementNS("http://www.w3.org/2000/svg", "path");
outline.classList.add("pointed");
for (const title of all("#outlines title")) {
  title.parentNode.dataset.area = title.textContent;
  title.remove(); // or the browser would show a tip of its own
}

function describe(table, row, withCV) {
  const line = (label, text) => /\d/.test(text ?? "") && say("labelled", { label, text });
  const under = (name) => line(headerOf(table, name)?.textContent, cellOf(table, row, name));
  const indicator = table.caption.textContent;
  const lines = [
    placeOf(row),
    line(indicator.replace(" (%)", ""), cellOf(table, row, "estimate")) || indicator,
    under("range"),
    settings.flags[cellOf(table, row, "flag")],
    under("population"),
    withCV && under("cv"),
  ];
  return lines.filter(Boolean).join("\n");
}

// A shape too small to be hit takes any touch that comes near it.
const boxes = new WeakMap();

function shapeAt(map, event) {
  if (!boxes.has(map)) {
    boxes.set(map, [...map.querySelectorAll("use")].map((use) => ({ use, box: use.getBBox() })));
  }
  const toScreen = map.getScreenCTM();
  const reach = REACH[event.pointerType === "mouse" ? "mouse" : "finger"] / toScreen.a;
  const { x, y } = new DOMPoint(event.clientX, event.clientY).matrixTransform(toScreen.inverse());
  const small = boxes.get(map).filter(({ box }) => Math.max(box.width, box.height) < reach);
  if (small.some(({ use }) => use === event.target)) return event.target;
  const distance = ({ box }) => Math.hypot(box.x + box.width / 2 - x, box.y + box.height / 2 - y);
  const near = small.filter((shape) => distance(shape) < reach).sort((a, b) => distance(a) - distance(b));
  return near[0]?.use ?? (event.target.localName === "use" ? event.target : null);
}

function onMap(map, table, event) {
  const use = shapeAt(map, event);
  if (!use) return null;
  const shape = document.querySelector(use.getAttribute("href"));
  outline.setAttribute("d", shape.getAttribute("d"));
  map.append(outline);
  const place = shape.dataset[table.classList.contains("regions") ? "region" : "area"];
  const row = rowsOf(table).find((row) => placeOf(row) === place);
  return row ? describe(table, row, "cv" in map.dataset) : `${shape.dataset.area}\n${settings.words.noEstimate}`;
}

function onPlot(image, table, y) {
  const box = image.getBoundingClientRect();
  const { first, last } = image.dataset;
  const rows = rowsOf(table).filter((row) => row.dataset.r >= 0);
  const along = ((y - box.top) / box.height - first) / (last - first);
  const rank = rows.length > 1 ? Math.round(along * (rows.length - 1)) : 0;
  const row = rows.find((row) => Number(row.dataset.r) === rank);
  return row ? describe(table, row) : null;
}

function hideTip() {
  tip.hidden = true;
  outline.remove();
}

function point(event) {
  hideTip();
  const picture = event.target.closest("[data-table]");
  if (!picture) return;
  const table = document.getElementById(picture.dataset.table);
  const isMap = picture.localName === "svg";
  const text = isMap ? onMap(picture, table, event) : onPlot(picture, table, event.clientY);
  if (!text) return;
  Object.assign(tip, { textContent: text, hidden: false });
  tip.style.left = "0";
  const room = document.documentElement.clientWidth - tip.offsetWidth - 4;
  const fitsAbove = event.clientY > tip.offsetHeight + 16;
  tip.style.left = `${Math.max(4, Math.min(event.pageX + 12, room))}px`;
  tip.style.top = `${event.pageY + (fitsAbove ? -tip.offsetHeight - 12 : 20)}px`;
}
followers.push(hideTip);
document.addEventListener("pointermove", (event) => event.pointerType === "mouse" && point(event));
document.addEventListener("pointerup", point);
document.addEventListener("keydown", (event) => event.key === "Escape" && hideTip());
