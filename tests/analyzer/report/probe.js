// Runs before a report's own scripts, and tells the tests what a reader would see.
globalThis.see = (() => {
  const errors = [];
  addEventListener("error", (event) => errors.push(event.message ?? "a resource failed"), true);
  addEventListener("unhandledrejection", (event) => errors.push(String(event.reason)));
  addEventListener("securitypolicyviolation", (event) => errors.push(`tried to load ${event.blockedURI}`));
  const loaded = new Promise((done) => addEventListener("load", done));

  const shown = (selector, within = document) => [...within.querySelectorAll(selector)].filter((element) => element.checkVisibility());
  const texts = (selector, within) => shown(selector, within).map((element) => element.textContent);
  const titleOf = (figure) => figure.querySelector("figcaption span").textContent;
  const figureOf = (title) => shown("figure").find((figure) => titleOf(figure) === title);
  const chartOf = (figure) => echarts.getInstanceByDom(figure.querySelector(".plot"));

  async function frames() {
    for (let count = 0; count < 3; count++) await new Promise(requestAnimationFrame);
  }

  /** How many of a picture's pixels are in colour. Axes, grids and text are grey. */
  function colouredPixels(canvas) {
    const belowLegend = Math.round(canvas.height / 5);
    const { data } = canvas.getContext("2d").getImageData(0, belowLegend, canvas.width, canvas.height - belowLegend);
    let count = 0;
    for (let at = 0; at < data.length; at += 4) {
      count += Math.max(data[at], data[at + 1], data[at + 2]) - Math.min(data[at], data[at + 1], data[at + 2]) > 80;
    }
    return count;
  }

  /** The content that sticks out of its section, or of the window. */
  function cutOff() {
    const edge = (element) => Math.min(element.closest("section").getBoundingClientRect().right, document.documentElement.clientWidth);
    const content = shown("section :is(td, th, p, li, dd, h2, b, button, canvas)");
    return content.filter((element) => element.getBoundingClientRect().right > edge(element) + 1).map((element) => element.outerHTML.slice(0, 80));
  }

  // The page is laid out for paper when this is told.
  const printing = matchMedia("print");
  printing.addEventListener("change", () => {
    if (!printing.matches) return;
    const pictures = shown("figure").map((figure) => shown("canvas", figure).map(colouredPixels));
    const ink = getComputedStyle(document.body).color;
    see.paper = { width: document.body.offsetWidth, cutOff: cutOff(), pictures, ink, headings: texts("h1") };
  });

  return {
    printing,
    shown,
    texts,
    cutOff,
    chart: (title) => chartOf(figureOf(title)),
    find: (selector, text) => shown(selector).find((element) => element.textContent === text),
    rows: (selector) => shown("tbody tr", shown(selector)[0]).map((row) => [...row.cells].map((cell) => cell.textContent)),
    names: (selector) => see.rows(selector).map((row) => row[0]),

    async atRest(look) {
      await loaded;
      await frames();
      const value = await look();
      await frames();
      errors.push(...performance.getEntriesByType("resource").map((entry) => `loaded ${entry.name}`));
      if (document.querySelector("img") || globalThis.injected) errors.push("a name became markup");
      if (errors.length) throw new Error(errors.join("\n"));
      return value;
    },

    unfold() {
      document.querySelectorAll("section details").forEach((details) => (details.open = true));
      shown(".count button").forEach((button) => button.click());
    },

    /** Scrolls to an element, and gives the place of its middle in the window. */
    middle(element) {
      element.scrollIntoView({ block: "center", inline: "center" });
      const box = element.getClientRects()[0];
      return [box.left + box.width / 2, box.top + box.height / 2];
    },

    /** Likewise for the place at these shares of a chart's width and height. */
    inChart(title, across, down) {
      const figure = figureOf(title);
      figure.scrollIntoView({ block: "center" });
      const [box, [grid]] = [figure.querySelector(".plot").getBoundingClientRect(), chartOf(figure).getOption().grid];
      return [box.left + grid.left + (box.width - grid.left - grid.right) * across, box.top + grid.top + grid.height * down];
    },

    tip() {
      const [tip] = shown(".tip");
      const box = tip.getBoundingClientRect();
      const isInWindow = box.left >= 0 && box.top >= 0 && box.right <= document.documentElement.clientWidth && box.bottom <= innerHeight;
      return { heading: texts("b", tip)[0], lines: shown("div", tip).map((line) => texts("span", line).join(": ")), isInWindow };
    },

    charts: () =>
      shown("figure").map((figure) => {
        const option = chartOf(figure).getOption();
        return { title: titleOf(figure), axes: [option.xAxis[0].name, option.yAxis[0].name], coloured: colouredPixels(chartOf(figure).renderToCanvas()) };
      }),

    /** Saves every chart in each format, and says whether each file is a sound picture. */
    saved() {
      const files = [];
      HTMLAnchorElement.prototype.click = function () {
        const [kind, content] = this.href.split(/,(.*)/s);
        const isSvgWhole = (picture) => !picture.querySelector("parsererror, script, [onerror]") && picture.querySelectorAll("text").length > 5;
        const isWhole = kind.includes("base64")
          ? atob(content).startsWith("\x89PNG") && content.length > 5000
          : isSvgWhole(new DOMParser().parseFromString(decodeURIComponent(content), "image/svg+xml"));
        files.push({ name: this.download, isWhole });
      };
      shown("[data-save]").forEach((button) => button.click());
      return files;
    },

    /** The rows that a reader cannot tell from an earlier one of their table, by these many first cells. */
    repeatedRows(selector, cells) {
      return shown(selector).flatMap((table) => {
        const keys = shown("tbody tr", table).map((row) => [...row.cells].slice(0, cells).map((cell) => cell.textContent).join(" | "));
        return keys.filter((key, at) => keys.indexOf(key) < at);
      });
    },
  };
})();
