"use strict";
// Everything here reads the page's own tables, so the page says the same without it.
const FIRST_ROWS = 100; // as in the style sheet
const all = (selector) => [...document.querySelectorAll(selector)];
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
const columnsOf = (table) => [...table.tHead.rows[0].cells];
const rowsOf = (table) => [...table.tBodies[0].rows];
const areaOf = (row) => row.cells[0].textContent;

// Switching the indicator
for (const select of all(".switch")) {
  select.addEventListener("change", () => {
    const before = select.getBoundingClientRect().top;
    for (const other of all(".switch")) other.value = select.value;
    for (const part of all("[data-indicator]")) {
      part.classList.toggle("chosen", part.dataset.indicator === select.value);
    }
    hideTip();
    scrollBy(0, select.getBoundingClientRect().top - before);
  });
}

// Sorting. Rounded figures can tie, so ties go by the rank of the unrounded estimate.
function sortBy(table, header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  columnsOf(table).forEach((other) => other.removeAttribute("aria-sort"));
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const isWords = ["area", "time", "flag"].includes(header.dataset.column);
  const byWords = new Intl.Collator("en", { numeric: true }).compare;
  const keyed = rowsOf(table).map((row) => {
    const text = row.cells[header.cellIndex].textContent;
    return { row, text, number: parseFloat(text.replaceAll(",", "").replace("inf", "Infinity")) };
  });
  keyed.sort((a, b) => {
    if (isWords) return sign * byWords(a.text, b.text);
    if (isNaN(a.number) || isNaN(b.number)) return isNaN(a.number) - isNaN(b.number);
    return sign * (a.number - b.number || a.row.dataset.r - b.row.dataset.r);
  });
  const sorted = new DocumentFragment();
  keyed.forEach(({ row }) => sorted.append(row));
  table.tBodies[0].append(sorted);
}

// Searching, in any case and with or without accents
const plain = (text) => text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim();

function addControls(table) {
  const total = table.tBodies[0].rows.length;
  const input = make("input", { type: "search", autocomplete: "off" });
  const count = make("span", { className: "small", role: "status" });
  const label = make("label", { className: "with-script search" });
  label.append("Find an area ", input, " ", count);
  const more = make("p", { className: "with-script" });
  const button = make("button", { textContent: `Show all ${total.toLocaleString("en")} rows` });
  let wantsAll = total <= FIRST_ROWS;

  function show() {
    const wanted = plain(input.value);
    const isWhole = wantsAll || wanted !== "";
    let found = 0;
    for (const row of rowsOf(table)) {
      const matches = plain(areaOf(row)).includes(wanted);
      row.classList.toggle("unmatched", !matches);
      found += matches;
    }
    table.classList.toggle("whole", isWhole);
    button.hidden = isWhole;
    count.textContent = wanted ? `${found} of ${total} rows` : "";
  }

  input.addEventListener("input", show);
  button.addEventListener("click", () => { wantsAll = true; show(); });
  button.hidden = wantsAll;
  more.append(button);
  table.parentNode.before(label);
  table.parentNode.after(more);
  for (const header of columnsOf(table)) {
    header.tabIndex = 0;
    header.addEventListener("click", () => sortBy(table, header));
    header.addEventListener("keydown", (event) => event.key === "Enter" && sortBy(table, header));
  }
}
all("table.areas").forEach(addControls);

// An area's figure, where it is pointed at or tapped
const tip = document.getElementById("tip");
const outline = document.createElementNS("http://www.w3.org/2000/svg", "path");
outline.classList.add("pointed");
for (const title of all("#outlines title")) {
  title.parentNode.dataset.area = title.textContent;
  title.remove(); // or the browser would show a tip of its own
}

function describe(table, row) {
  const shown = ["estimate", "range", "flag", "n", "cv"];
  const headers = columnsOf(table).filter((header) => shown.includes(header.dataset.column));
  const lines = headers.map((h) => `${h.textContent}: ${row.cells[h.cellIndex].textContent.trim()}`);
  return [areaOf(row), ...lines].join("\n");
}

function onMap(map, table, target) {
  if (target.localName !== "use") return null;
  const shape = document.querySelector(target.getAttribute("href"));
  outline.setAttribute("d", shape.getAttribute("d"));
  map.append(outline);
  const row = rowsOf(table).find((row) => areaOf(row) === shape.dataset.area);
  return row ? describe(table, row) : `${shape.dataset.area}\nNo estimate`;
}

function onPlot(image, table, y) {
  const box = image.getBoundingClientRect();
  const { first, last } = image.dataset;
  const rows = rowsOf(table);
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
  const text = isMap ? onMap(picture, table, event.target) : onPlot(picture, table, event.clientY);
  if (!text) return;
  Object.assign(tip, { textContent: text, hidden: false });
  tip.style.left = "0";
  const room = document.documentElement.clientWidth - tip.offsetWidth - 4;
  const fitsAbove = event.clientY > tip.offsetHeight + 16;
  tip.style.left = `${Math.max(4, Math.min(event.pageX + 12, room))}px`;
  tip.style.top = `${event.pageY + (fitsAbove ? -tip.offsetHeight - 12 : 20)}px`;
}
document.addEventListener("pointermove", (event) => event.pointerType === "mouse" && point(event));
document.addEventListener("click", point);
document.addEventListener("keydown", (event) => event.key === "Escape" && hideTip());

// A large CSV file is stored compressed
const link = document.getElementById("download");
if (link.download.endsWith(".gz") && "DecompressionStream" in window) {
  link.addEventListener("click", async (event) => {
    event.preventDefault();
    const packed = Uint8Array.from(atob(link.href.split(",")[1]), (letter) => letter.charCodeAt(0));
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
    const href = URL.createObjectURL(await new Response(stream).blob());
    make("a", { href, download: "estimates.csv" }).click();
  });
}
