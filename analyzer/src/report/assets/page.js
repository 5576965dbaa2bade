// Brings the page to life: the tables, the lines to copy, the theme, and printing.
"use strict";

const FIRST_ROWS = 12;
/** The table of workloads is the whole of its page, so it shows more. */
const FIRST_WORKLOADS = 50;

const all = (selector, within = document) => [...within.querySelectorAll(selector)];

/** A table that is too wide for its place becomes a list, with a few lines for each row. */
function keepFitted(table) {
  const box = table.querySelector(".scroll");
  const headings = all("th", table).map((heading) => heading.textContent);
  for (const cell of all("td", table)) cell.dataset.heading = headings[cell.cellIndex];
  const fit = () => {
    table.classList.remove("stacked");
    table.classList.toggle("stacked", box.scrollWidth > box.clientWidth);
  };
  // In the next frame, since a change of size within the observer's own call is an error.
  new ResizeObserver(() => requestAnimationFrame(fit)).observe(box);
}

/** Where the browser refuses the clipboard, the line is left selected for the reader to copy. */
async function copy(button) {
  const line = button.previousElementSibling;
  getSelection().selectAllChildren(line);
  const isDone = await navigator.clipboard?.writeText(line.textContent).then(() => true, () => false);
  button.textContent = isDone || document.execCommand("copy") ? "Copied" : "Selected";
  setTimeout(() => (button.textContent = "Copy"), 2000);
}

/** Sorts by a click on a heading, filters by the search box, and shows the first rows only. */
function enliven(table) {
  const [search, body] = [table.querySelector("input"), table.querySelector("tbody")];
  const [status, more] = [table.querySelector(".count span"), table.querySelector(".count button")];
  const headings = all("th", table);
  const rows = [...body.rows].map((row) => ({ row, text: [...row.cells].map((cell) => cell.textContent).join(" ").toLowerCase() }));
  const first = table.closest("#workloads") ? FIRST_WORKLOADS : FIRST_ROWS;
  let showsAll = false;

  const show = () => {
    const words = search.value.toLowerCase().split(/\s+/);
    const found = rows.filter(({ text }) => words.every((word) => text.includes(word)));
    const shown = showsAll ? found : found.slice(0, first);
    body.replaceChildren(...shown.map(({ row }) => row));
    status.textContent = `${shown.length} of ${found.length.toLocaleString("en")} ${search.value ? "matching " : ""}rows`;
    more.hidden = found.length <= first;
    more.textContent = showsAll ? "Show fewer" : "Show all";
  };
  const sortBy = (heading, column) => {
    const isFigure = heading.classList.contains("figure");
    const ascends = heading.ariaSort ? heading.ariaSort === "descending" : !isFigure;
    headings.forEach((other) => (other.ariaSort = null));
    heading.ariaSort = ascends ? "ascending" : "descending";
    const order = (cell) => Number(cell.dataset.order ?? -Number.MAX_VALUE);
    const compare = (a, b) => (isFigure ? order(a) - order(b) : a.textContent.localeCompare(b.textContent, "en", { numeric: true }));
    rows.sort((a, b) => compare(a.row.cells[column], b.row.cells[column]) * (ascends ? 1 : -1));
    show();
  };
  headings.forEach((heading, column) => heading.addEventListener("click", () => sortBy(heading, column)));
  search.addEventListener("input", show);
  more.addEventListener("click", () => {
    showsAll = !showsAll;
    show();
  });
  show();
}

const root = document.documentElement;
const plots = all("figure").map((figure) => new Plot(figure));
const prefersDark = matchMedia("(prefers-color-scheme: dark)");

function setTheme(dark) {
  root.dataset.theme = dark ? "dark" : "light";
  all(".theme").forEach((button) => (button.textContent = dark ? "Light" : "Dark"));
  plots.forEach((plot) => plot.draw());
}

setTheme(prefersDark.matches);
prefersDark.addEventListener("change", () => setTheme(prefersDark.matches));
all(".theme").forEach((button) => button.addEventListener("click", () => setTheme(root.dataset.theme !== "dark")));
all(".commands button").forEach((button) => button.addEventListener("click", () => copy(button)));
all(".table").forEach(keepFitted);
all("[data-search]").forEach(enliven);

// Paper is light, and is laid out with no chance to draw again. So it gets pictures that scale.
addEventListener("beforeprint", () => {
  const theme = root.dataset.theme;
  root.dataset.theme = "light";
  plots.forEach((plot) => plot.drawForPaper());
  root.dataset.theme = theme;
});
addEventListener("afterprint", () => all(".printed").forEach((picture) => picture.remove()));
