// One chart on the page: drawing it, its tooltip, and pictures of it for files and for paper.
"use strict";

const TITLE_HEIGHT = 30;
const PAPER_WIDTH = 700;
/** How far a tooltip keeps from the pointer. */
const TIP_GAP = 14;

function append(parent, tag, properties) {
  return parent.appendChild(Object.assign(document.createElement(tag), properties));
}

class Plot {
  constructor(figure) {
    this.figure = figure;
    this.data = JSON.parse(figure.querySelector("script").textContent);
    [this.optionFor, this.tipFor] = figure.matches(".heat-map") ? [heatMapOption, heatMapTip] : [chartOption, chartTip];
    this.element = figure.querySelector(".plot");
    this.tip = append(figure, "div", { className: "tip", hidden: true });
    for (const button of figure.querySelectorAll("[data-save]")) {
      button.addEventListener("click", () => this.save(button.dataset.save));
    }
    // Before ECharts sees them. It would swallow a plain wheel even though it does not zoom on one.
    for (const type of ["pointermove", "click"]) figure.addEventListener(type, (event) => this.point(event), true);
    figure.addEventListener("wheel", (event) => event.ctrlKey || event.stopPropagation(), true);
    figure.addEventListener("pointerleave", () => (this.tip.hidden = true));
    addEventListener("scroll", () => (this.tip.hidden = true));
    this.element.addEventListener("dblclick", () => this.chart.dispatchAction({ type: "dataZoom", start: 0, end: 100 }));
    // This is also what draws a chart when its sheet is opened.
    const follow = () => this.element.clientWidth !== this.chart?.getWidth() && this.draw();
    new ResizeObserver(() => requestAnimationFrame(follow)).observe(this.element);
  }

  /** The chart's options, with whatever the reader has hidden or zoomed to, and the size that they need. */
  layOut(width, top) {
    const option = this.optionFor(this.data, width, top);
    const now = this.chart?.getOption();
    if (now) {
      option.legend.selected = now.legend[0].selected;
      option.dataZoom?.forEach((zoom, nth) => Object.assign(zoom, { start: now.dataZoom[nth].start, end: now.dataZoom[nth].end }));
    }
    return [option, { width, height: option.grid.top + option.grid.height + option.grid.bottom }];
  }

  draw() {
    if (this.element.clientWidth === 0) return;
    const [option, size] = this.layOut(this.element.clientWidth, 0);
    this.element.style.height = `${size.height}px`;
    this.chart?.resize(size);
    this.chart ??= echarts.init(this.element, null, size);
    this.chart.setOption(option, true);
  }

  /** Shows what is under the pointer, beside it, and within both the figure and the window. */
  point({ clientX, clientY }) {
    const [plot, figure] = [this.element, this.figure].map((element) => element.getBoundingClientRect());
    const pixel = [clientX - plot.left, clientY - plot.top];
    const isInside = this.chart?.containPixel("grid", pixel);
    const content = isInside && this.tipFor(this.data, this.chart.convertFromPixel("grid", pixel), this.chart.getOption().legend[0].selected);
    this.tip.hidden = !content;
    if (!content) return;
    this.tip.replaceChildren();
    append(this.tip, "b", { textContent: content[0] });
    for (const [text, swatch, value] of content[1]) {
      const line = append(this.tip, "div");
      if (swatch) append(line, "i").style.background = swatch;
      append(line, "span", { textContent: text });
      if (value) append(line, "span", { textContent: value });
    }
    const beside = (at, length, least, most) => Math.max(least, at + TIP_GAP + length <= most ? at + TIP_GAP : at - TIP_GAP - length);
    this.tip.style.left = `${beside(clientX, this.tip.offsetWidth, figure.left, figure.right) - figure.left}px`;
    this.tip.style.top = `${beside(clientY, this.tip.offsetHeight, 0, innerHeight) - figure.top}px`;
  }

  /** What `take` makes of a copy of the chart that is off the page. */
  copied(renderer, width, title, take) {
    const [option, size] = this.layOut(width, title ? TITLE_HEIGHT : 0);
    option.title = { text: title, left: 0, top: 4, padding: 0, textStyle: { color: colour("ink"), fontSize: 15 } };
    option.dataZoom?.forEach((zoom) => (zoom.show = false));
    const copy = echarts.init(document.createElement("div"), null, { renderer, ...size });
    copy.setOption(option);
    const taken = take(copy);
    copy.dispose();
    return taken;
  }

  /** Downloads the chart as it is shown, under its title. */
  save(format) {
    const renderer = format === "svg" ? "svg" : "canvas";
    const href = this.copied(renderer, this.chart.getWidth(), this.data.title, (copy) => copy.getDataURL({ pixelRatio: 2 }));
    const download = `${this.data.title.toLowerCase().replaceAll(" ", "-")}.${format}`;
    Object.assign(document.createElement("a"), { href, download }).click();
  }

  drawForPaper() {
    if (this.figure.offsetWidth === 0) return;
    const picture = this.copied("canvas", PAPER_WIDTH, "", (copy) => copy.renderToCanvas({ pixelRatio: 3 }));
    picture.className = "printed";
    picture.removeAttribute("style");
    this.element.after(picture);
  }
}
