"use strict";
// Everything here reads the page's own tables, so the page says the same without it.
const FIRST_ROWS = 100; // as in the style sheet
const settings = JSON.parse(document.getElementById("settings").textContent);
const all = (selector) => [...document.querySelectorAll(selector)];
const make = (tag, properties) => Object.assign(document.createElement(tag), properties);
const columnsOf = (table) => [...table.tHead.rows[1].cells];
const rowsOf = (table) => [...table.tBodies[0].rows];
const placeOf = (row) => row.cells[0].textContent;
const headerOf = (table, name) => columnsOf(table).find((header) => header.dataset.column === name);
const say = (name, values) => settings.words[name].replace(/\{(\w+)\}/g, (_, key) => values[key]);
const figure = (count) => count.toLocaleString("en").replaceAll(",", settings.group);

function cellOf(table, row, name) {
  const header = headerOf(table, name);
  return header && row.cells[header.cellIndex].textContent.trim();
}

// What the reader has chosen. It is kept in the address, so that Reload and Back keep it too.
const choice = { indicator: "1", search: "", region: "" };
const followers = [];

function choose(changes) {
  Object.assign(choice, changes);
  followers.forEach((follow) => follow());
  remember();
}

function remember() {
  const address = new URL(location.href);
  for (const [name, value] of Object.entries(choice)) {
    if (value === "" || (name === "indicator" && value === "1")) address.searchParams.delete(name);
    else address.searchParams.set(name, value);
  }
  try {
    history.replaceState(null, "", address);
  } catch {
    // A page in a sandbox may not change its address, and then only forgets.
  }
}

function recalled() {
  const given = Object.fromEntries(new URL(location.href).searchParams);
  const indicators = all("[data-indicator]").map((part) => part.dataset.indicator);
  return {
    indicator: indicators.includes(given.indicator) ? given.indicator : "1",
    search: given.search ?? "",
    region: Object.keys(settings.regions).includes(given.region) ? given.region : "",
  };
}

// Switching the indicator
followers.push(() => {
  for (const select of all(".switch")) select.value = choice.indicator;
  for (const part of all("[data-indicator]")) {
    part.classList.toggle("chosen", part.dataset.indicator === choice.indicator);
  }
});
for (const select of all(".switch")) {
  select.addEventListener("change", () => {
    const before = select.getBoundingClientRect().top;
    choose({ indicator: select.value });
    scrollBy(0, select.getBoundingClientRect().top - before);
  });
}

// Sorting. Rounded figures can tie, so those go by the unrounded estimate. Words that tie keep the
// page's first order, in which an area's periods follow each other.
const firstOrder = new WeakMap();
const byWords = new Intl.Collator(document.documentElement.lang, { numeric: true }).compare;

function numberIn(text) {
  const english = text.replaceAll(settings.group, "").replaceAll(settings.decimal, ".");
  return parseFloat(english.replace(/^[<>%\s]+/, "").replace("inf", "Infinity"));
}

function sortBy(table, header) {
  const sign = header.getAttribute("aria-sort") === "ascending" ? -1 : 1;
  columnsOf(table).forEach((other) => other.removeAttribute("aria-sort"));
  header.setAttribute("aria-sort", sign > 0 ? "ascending" : "descending");
  const column = header.dataset.column;
  const keyed = rowsOf(table).map((row, position) => {
    if (!firstOrder.has(row)) firstOrder.set(row, position);
    const text = column === "time" ? row.dataset.p : row.cells[header.cellIndex].textContent;
    return { row, text, number: numberIn(text), first: firstOrder.get(row) };
  });
  keyed.sort((a, b) => {
    if (["area", "region", "flag", "time"].includes(column)) {
      return sign * byWords(a.text, b.text) || a.first - b.first;
    }
    if (isNaN(a.number) || isNaN(b.number)) return isNaN(a.number) - isNaN(b.number);
    return sign * (a.number - b.number || a.row.dataset.r - b.row.dataset.r);
  });
  const sorted = new DocumentFragment();
  keyed.forEach(({ row }) => sorted.append(row));
  table.tBodies[0].append(sorted);
}

for (const header of all("th[data-column]")) {
  // Chromium leaves a real button out of the headers that it repeats in print.
  const button = make("span", { textContent: header.textContent, role: "button", tabIndex: 0 });
  header.replaceChildren(button);
  header.addEventListener("click", () => sortBy(header.closest("table"), header));
  button.addEventListener("keydown", (event) => {
    if (event.key !== "Enter" && event.key !== " ") return;
    event.preventDefault();
    header.click();
  });
}

// Searching, as a name is typed on any keyboard: without accents, strokes, spaces or punctuation.
const TYPED = { đ: "d", ð: "d", ɗ: "d", ł: "l", ø: "o", ħ: "h", ŧ: "t", ı: "i", ɓ: "b", ƙ: "k", ƴ: "y",
  ŋ: "n", ɛ: "e", ə: "e", ɔ: "o", ß: "ss", æ: "ae", œ: "oe", þ: "th", ς: "σ" };

function plain(text) {
  const letters = text.toLowerCase().normalize("NFKD").replace(/[\p{M}\p{P}\p{Z}\p{Sk}ʻʼʾʿ]/gu, "");
  return [...letters].map((letter) => TYPED[letter] ?? letter).join("");
}

function regionChooser() {
  const select = make("select", { autocomplete: "off" });
  const options = settings.regions.map((name, position) => new Option(name, position));
  select.append(new Option(settings.words.allRegions, ""), ...options);
  select.addEventListener("change", () => choose({ region: select.value }));
  followers.push(() => (select.value = choice.region));
  const label = make("label");
  label.append(`${settings.words.region} `, select);
  return label;
}

function addControls(table) {
  const total = table.tBodies[0].rows.length;
  const regionColumn = headerOf(table, "region")?.cellIndex;
  const input = make("input", { type: "search", autocomplete: "off" });
  const count = make("span", { className: "small", role: "status" });
  const label = make("label");
  const controls = make("div", { className: "with-script search" });
  const button = make("button", { textContent: say("showAll", { total: figure(total) }) });
  const more = make("p", { className: "with-script" });
  label.append(`${settings.words.find} `, input);
  controls.append(label, ...(regionColumn ? [regionChooser()] : []), count);
  more.append(button);
  table.parentNode.before(controls);
  table.parentNode.after(more);
  let wantsAll = total <= FIRST_ROWS;

  function show() {
    if (!table.closest(".chosen")) return;
    if (input.value !== choice.search) input.value = choice.search;
    const wanted = plain(choice.search);
    const region = regionColumn && settings.regions[choice.region];
    const isFiltered = Boolean(wanted || region);
    let found = 0;
    for (const row of rowsOf(table)) {
      const isInRegion = !region || row.cells[regionColumn].textContent === region;
      const matches = isInRegion && (!wanted || plain(placeOf(row)).includes(wanted));
      row.classList.toggle("unmatched", !matches);
      found += matches;
    }
    table.classList.toggle("whole", wantsAll || isFiltered);
    button.hidden = wantsAll || isFiltered;
    count.textContent = isFiltered ? say("found", { found: figure(found), total: figure(total) }) : "";
  }

  followers.push(show);
  input.addEventListener("input", () => choose({ search: input.value }));
  button.addEventListener("click", () => {
    wantsAll = true;
    show();
    // The button is gone, so the focus goes to the first row that it brought.
    Object.assign(rowsOf(table)[FIRST_ROWS].cells[0], { tabIndex: -1 }).focus();
  });
}
all("table.areas").forEach(addControls);

// From a region to its areas
for (const link of all("a[data-region]")) {
  const controls = document.querySelector(link.hash).closest(".scroll").previousElementSibling;
  controls.id ||= `${controls.nextElementSibling.firstElementChild.id}-controls`;
  link.setAttribute("href", `#${controls.id}`);
  link.addEventListener("click", () => choose({ region: link.dataset.region, search: "" }));
}

choose(recalled());
addEventListener("popstate", remember);

// A large CSV file is stored compressed
const download = document.getElementById("download");
if (download.download.endsWith(".gz") && "DecompressionStream" in window) {
  download.addEventListener("click", async (event) => {
    event.preventDefault();
    const packed = Uint8Array.from(atob(download.href.split(",")[1]), (letter) => letter.charCodeAt(0));
    const stream = new Blob([packed]).stream().pipeThrough(new DecompressionStream("gzip"));
    const href = URL.createObjectURL(await new Response(stream).blob());
    make("a", { href, download: "estimates.csv" }).click();
  });
}
