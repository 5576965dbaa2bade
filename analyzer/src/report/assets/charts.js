// Turns a chart's data into ECharts options. Text from the trace reaches the page only as
// textContent or as drawn text, never as markup.
"use strict";

// ECharts puts it in an SVG attribute as it is, where a double quote would end that.
const FONT = getComputedStyle(document.body).fontFamily.replaceAll('"', "'");
const SYMBOLS = ["circle", "rect", "triangle", "diamond", "emptyCircle", "emptyRect", "emptyTriangle", "emptyDiamond"];
const UPRIGHT_PLACES = ["insideEndTop", "insideEndBottom", "insideStartBottom"];

function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

function figureText(value) {
  const digits = Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits: 4 };
  return value.toLocaleString("en", digits);
}

function withUnit(value, axis) {
  return figureText(value) + (axis.unit.startsWith("%") ? "" : " ") + axis.unit;
}

function isDecade(axis, value) {
  return axis.logarithmic && Math.abs(Math.log10(value) - Math.round(Math.log10(value))) < 1e-9;
}

function axisOption(axis, more) {
  const compact = (value) => value.toLocaleString("en", { notation: "compact", maximumSignificantDigits: 6 });
  return {
    type: axis.logarithmic ? "log" : "value",
    name: `${axis.title} (${axis.unit})`,
    nameLocation: "middle",
    nameTextStyle: { color: colour("muted") },
    min: axis.min,
    max: axis.max,
    axisLine: { show: false, onZero: false, lineStyle: { color: colour("quiet") } },
    axisTick: { show: false },
    splitLine: { lineStyle: { color: colour("line") } },
    axisLabel: {
      color: colour("muted"),
      hideOverlap: true,
      // An end that the data sets is no round number.
      showMaxLabel: axis.max === null || isDecade(axis, axis.max) ? null : false,
      showMinLabel: !axis.logarithmic || isDecade(axis, axis.min) ? null : false,
      formatter: (value) => (Math.abs(value) >= 1e4 ? compact(value) : figureText(value)),
    },
    ...more,
  };
}

function xAxisOption(axis) {
  const line = { show: true, onZero: false, lineStyle: { color: colour("quiet") } };
  return axisOption(axis, { nameGap: 26, scale: true, splitLine: { show: false }, axisLine: line, axisTick: { show: true } });
}

/** A tooltip's content. Each line is its text, and perhaps a colour and a value. */
function tip(heading, lines) {
  const box = document.createElement("div");
  box.style.cssText = "max-width:min(420px,70vw);white-space:normal;overflow-wrap:anywhere";
  const add = (parent, tag, text, css) => {
    const child = parent.appendChild(document.createElement(tag));
    child.textContent = text;
    child.style.cssText = css;
    return child;
  };
  add(box, "b", heading, "");
  for (const [text, swatch, value] of lines) {
    const line = add(box, "div", "", "display:flex;gap:6px;align-items:center");
    if (swatch) add(line, "i", "", `flex:none;width:9px;height:9px;border-radius:2px;background:${swatch}`);
    add(line, "span", text, "flex:1");
    if (value) add(line, "span", value, "margin-left:12px");
  }
  return box;
}

/** What every chart has. `top` is the room kept free above it, for a saved picture's title. */
function commonOption(top) {
  return {
    animation: false,
    backgroundColor: colour("card"),
    textStyle: { fontFamily: FONT, color: colour("muted") },
    legend: {
      top: top + 8,
      left: 0,
      padding: 0,
      itemGap: 12,
      itemWidth: 18,
      itemHeight: 9,
      textStyle: { color: colour("ink") },
      inactiveColor: colour("quiet"),
      inactiveBorderColor: colour("quiet"),
    },
    tooltip: {
      confine: true,
      transitionDuration: 0,
      backgroundColor: colour("card"),
      borderColor: colour("line"),
      textStyle: { color: colour("ink"), fontSize: 12, fontFamily: FONT },
    },
  };
}

/** The height of a legend whose entries wrap within `width`. */
function legendHeight(names, width) {
  let [lines, used] = [1, 0];
  for (const name of names) {
    const needed = echarts.format.getTextRect(name, `12px ${FONT}`).width + 37;
    if (used > 0 && used + needed - 12 > width) [lines, used] = [lines + 1, 0];
    used += needed;
  }
  return lines * 24;
}

/** Each value is x, where y is drawn, and what the tooltip says of it. */
function seriesData(series, axis) {
  return series.points.map(([x, y], nth) => {
    const drawn = axis.logarithmic && y !== null ? Math.max(y, axis.min) : y;
    return series.unmarked.includes(nth) ? { value: [x, drawn, null], symbol: "none" } : [x, drawn, y];
  });
}

function seriesOption(series, nth, axis) {
  const color = colour(series.colour);
  const base = { type: "line", name: series.name, data: seriesData(series, axis), color, emphasis: { disabled: true } };
  const steps = { ...base, step: "end", symbol: "none" };
  switch (series.mark) {
    case "stacked":
      return { ...steps, stack: "all", lineStyle: { width: 0 }, areaStyle: { opacity: 0.9 } };
    case "steps":
      return { ...steps, lineStyle: { width: 1.75 } };
    case "dashed-steps":
      return { ...steps, lineStyle: { width: 1.5, type: [4, 3] } };
    default: {
      // A policy keeps its symbol from chart to chart, as it keeps its colour.
      const place = Number(series.colour.split("-").pop());
      const symbol = SYMBOLS[(place + Math.floor(nth / SYMBOLS.length)) % SYMBOLS.length];
      const lineStyle = { width: 1.75, type: series.mark === "dotted" ? [2, 3] : "solid" };
      return { ...base, symbol, symbolSize: series.points.length === 1 ? 13 : 7, lineStyle, emphasis: { focus: "series" } };
    }
  }
}

/** A series with no data of its own, so that hiding another never hides the notes. */
function notesOption(notes) {
  const of = (kind, make) => notes.filter((note) => note.kind === kind).map(make);
  const label = { color: colour("muted"), fontSize: 11 };
  const level = (note) => ({ yAxis: note.y, label: { formatter: () => note.label } });
  const upright = (note) => ({
    xAxis: note.x,
    lineStyle: { color: colour(note.colour) },
    label: { formatter: () => note.label, color: colour(note.colour), position: UPRIGHT_PLACES[note.place] },
  });
  const fatal = (note) => [
    { name: note.label, itemStyle: { color: colour("alert"), opacity: 0.14 }, label: { color: colour("alert"), fontWeight: 600, position: "insideBottomLeft" } },
    { xAxis: note.x },
  ];
  return {
    type: "line",
    silent: true,
    symbol: "none",
    lineStyle: { width: 0 },
    tooltip: { show: false },
    // Stretches the axis to hold each level.
    data: of("level", (note) => [note.x, note.y]),
    markLine: {
      symbol: "none",
      precision: 6,
      lineStyle: { color: colour("alert"), type: "solid", width: 1.25 },
      label: { position: "insideStartTop", color: colour("alert"), fontWeight: 600 },
      data: [...of("level", level), ...of("upright", upright)],
    },
    markArea: {
      itemStyle: { color: colour("quiet"), opacity: 0.2 },
      label: { ...label, opacity: 1, position: "insideTopLeft" },
      data: [...of("below", (note) => [{ name: note.label }, { xAxis: note.x }]), ...of("fatal", fatal)],
    },
    markPoint: {
      symbol: "circle",
      symbolSize: 18,
      symbolOffset: [0, -12],
      itemStyle: { color: colour("ink") },
      label: { color: colour("card"), fontSize: 11, fontWeight: 600 },
      data: of("point", (note) => ({ coord: [note.x, note.y], value: note.label })),
    },
  };
}

function chartOption(chart, width, top) {
  const option = commonOption(top);
  const names = chart.series.map((series) => series.name);
  option.legend.data = chart.series.map(({ name, mark }) => (mark === "stacked" ? { name, icon: "roundRect" } : name));
  option.legend.selected = Object.fromEntries(chart.series.map((series) => [series.name, !series.hidden]));
  option.tooltip.trigger = "axis";
  option.tooltip.formatter = (points) => {
    const known = points.filter((point) => point.seriesIndex < names.length && point.value[2] !== null);
    const lines = known.map((point) => [point.seriesName, point.color, withUnit(point.value[2], chart.y)]);
    return tip(withUnit(points[0].value[0], chart.x), lines);
  };
  // Charts side by side differ by a name or so, and should still line up.
  const legend = legendHeight(names, width * 0.88);
  const notes = chart.notes.map((note) => ({ x: chart.x.min, ...note }));
  return {
    ...option,
    grid: { left: 66, right: 14, top: top + 22 + legend, bottom: 46, outerBoundsMode: "none" },
    xAxis: xAxisOption(chart.x),
    yAxis: axisOption(chart.y, { nameGap: 46 }),
    series: [...chart.series.map((series, nth) => seriesOption(series, nth, chart.y)), notesOption(notes)],
  };
}
