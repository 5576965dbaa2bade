// Put at the top of a report. Uses the page as a reader would, then leaves what it saw in its place.
const seen = { errors: [], saved: [] };
addEventListener("error", (event) => seen.errors.push(event.message ?? "a resource failed"), true);
addEventListener("securitypolicyviolation", (event) => seen.errors.push(`tried to load ${event.blockedURI}`));
HTMLAnchorElement.prototype.click = function () {
  seen.saved.push({ name: this.download, address: this.href });
};

const all = (selector, within = document) => [...within.querySelectorAll(selector)];
const escaped = (json) => json.replace(/[<>&]/g, (character) => `\\u00${character.charCodeAt(0).toString(16)}`);
const chartOf = (figure) => echarts.getInstanceByDom(figure.querySelector(".plot"));

/** How many of a chart's pixels are in colour. Axes, grids and text are grey. */
function colouredPixels(figure) {
  const canvas = chartOf(figure).renderToCanvas();
  const belowLegend = 70;
  const { data } = canvas.getContext("2d").getImageData(0, belowLegend, canvas.width, canvas.height - belowLegend);
  let count = 0;
  for (let at = 0; at < data.length; at += 4) {
    count += Math.max(data[at], data[at + 1], data[at + 2]) - Math.min(data[at], data[at + 1], data[at + 2]) > 80;
  }
  return count;
}

function useTable() {
  const table = document.querySelector("#objects .table");
  const names = () => all("tbody tr", table).map((row) => row.cells[0].textContent);
  const sortBy = (title) => all("th button", table).find((button) => button.textContent === title).click();
  seen.atFirst = names();
  sortBy("Used");
  sortBy("Used");
  seen.smallestFirst = names();
  const search = table.querySelector("input");
  search.value = "ONERROR periodic";
  search.dispatchEvent(new Event("input"));
  seen.found = names();
}

function useHeatMap() {
  const figure = document.querySelector(".heat-map");
  const chart = chartOf(figure);
  const hover = () => {
    const box = figure.querySelector("canvas").getBoundingClientRect();
    const place = { clientX: box.left + box.width / 2, clientY: box.top + 330, bubbles: true };
    const event = new MouseEvent("mousemove", place);
    Object.defineProperties(event, { offsetX: { value: box.width / 2 }, offsetY: { value: 330 } });
    figure.querySelector("canvas").dispatchEvent(event);
    return figure.querySelector(".plot b")?.textContent;
  };
  chart.getZr().flush();
  seen.hovered = hover();
  chart.dispatchAction({ type: "dataZoom", dataZoomIndex: 1, start: 0, end: 10 });
  chart.getZr().flush();
  seen.hoveredAfterZoom = hover();
}

addEventListener("load", () => {
  const figures = all("figure");
  seen.charts = figures.map((figure) => {
    const option = chartOf(figure).getOption();
    const title = figure.querySelector("figcaption span").textContent;
    return { title, axes: [option.xAxis[0].name, option.yAxis[0].name], coloured: colouredPixels(figure) };
  });
  all("[data-save]").forEach((button) => button.click());
  for (const file of seen.saved) {
    const [kind, content] = file.address.split(/,(.*)/s);
    delete file.address;
    if (kind.includes("base64")) {
      file.isWhole = atob(content).startsWith("\x89PNG") && content.length > 5000;
    } else {
      const picture = new DOMParser().parseFromString(decodeURIComponent(content), "image/svg+xml");
      file.isWhole = !picture.querySelector("parsererror, script, [onerror]") && all("text", picture).length > 5;
    }
  }
  useTable();
  useHeatMap();
  seen.backgrounds = [0, 1].map(() => {
    document.getElementById("theme").click();
    return [getComputedStyle(document.body).backgroundColor, chartOf(figures[0]).getOption().backgroundColor];
  });
  seen.sections = all("section").map((section) => section.id);
  seen.injected = all("img").length + (globalThis.injected ?? 0);
  seen.requests = performance.getEntriesByType("resource").map((entry) => entry.name);
  // After any violation that is still queued.
  setTimeout(() => (document.documentElement.textContent = escaped(JSON.stringify(seen))));
});
