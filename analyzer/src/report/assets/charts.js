// Turns a chart's data into ECharts options and tooltips. Text from the trace reaches the page only
// as textContent or as drawn text, never as markup.
"use strict";

// ECharts puts it in an SVG attribute as it is, where a double quote would end that.
const FONT = getComputedStyle(document.body).fontFamily.replaceAll('"', "'");
const SYMBOLS = ["circle", "rect", "triangle", "diamond", "emptyCircle", "emptyRect", "emptyTriangle", "emptyDiamond"];
const MOST_TIP_LINES = 10;
const UPRIGHT_PLACES = ["insideEndTop", "insideEndBottom", "insideStartBottom"];

function colour(name) {
  return getComputedStyle(document.documentElement).getPropertyValue(`--${name}`).trim();
}

function figureText(value, maximumSignificantDigits = 4) {
  return value.toLocaleString("en", Math.abs(value) >= 1000 ? { maximumFractionDigits: 0 } : { maximumSignificantDigits });
}

/** Sizes and shares are rounded as they are in the page's tables. */
function withUnit(value, axis) {
  if (axis.unit.startsWith("%")) return figureText(value, Math.abs(value) < 100 ? 2 : 3) + axis.unit;
  return `${figureText(value, axis.unit.endsWith("iB") ? 3 : 4)} ${axis.unit}`;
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

/** Where a value is drawn. */
function drawn(y, axis) {
  return axis.logarithmic && y !== null ? Math.max(y, axis.min) : y;
}

function seriesData(series, axis) {
  return series.points.map(([x, y], nth) => {
    const value = [x, drawn(y, axis)];
    return series.unmarked.includes(nth) ? { value, symbol: "none" } : value;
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
      const symbol = SYMBOLS[(place + Math.floor(nth / 10)) % SYMBOLS.length];
      const lineStyle = { width: series.mark === "points" ? 0 : 1.75, type: series.mark === "dotted" ? [2, 3] : "solid" };
      return { ...base, symbol, symbolSize: series.mark === "points" || series.points.length === 1 ? 13 : 7, lineStyle, emphasis: { focus: "series" } };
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

/** The last of `items` whose `start` is not beyond `value`. */
function lastStarting(items, start, value) {
  let [low, high] = [0, items.length];
  while (high - low > 1) {
    const middle = (low + high) >> 1;
    if (start(items[middle]) <= value) low = middle;
    else high = middle;
  }
  return low;
}

/** How far apart two values are drawn. */
function apart(a, b, axis) {
  return Math.abs(axis.logarithmic ? Math.log(a / b) : a - b);
}

/** A tooltip is a heading and lines, each of which is its text, and perhaps a colour and a value. */
function tipLine(chart, series, y) {
  return [series.name, colour(series.colour), withUnit(y, chart.y)];
}

/** The values of the step that `x` lies in. */
function stepsTip(chart, shown, x) {
  const edges = chart.series[0].points.map((point) => point[0]);
  const at = Math.min(lastStarting(edges, (edge) => edge, x), edges.length - 2);
  const known = shown.filter((series) => series.points[at][1] !== null);
  const lines = known.map((series) => tipLine(chart, series, series.points[at][1]));
  return [`${figureText(edges[at])} to ${withUnit(edges[at + 1], chart.x)}`, lines.length ? lines : [["not recorded"]]];
}

/** The points nearest to `x`; of many, those that are nearest to `y` too. */
function curvesTip(chart, shown, x, y) {
  const points = shown.flatMap((series) =>
    series.points.filter((point, nth) => point[1] !== null && !series.unmarked.includes(nth)).map(([x, y]) => ({ series, x, y })));
  if (points.length === 0) return null;
  const nearest = points.reduce((a, b) => (apart(b.x, x, chart.x) < apart(a.x, x, chart.x) ? b : a)).x;
  const away = (point) => apart(drawn(point.y, chart.y), y, chart.y);
  const here = points.filter((point) => point.x === nearest).sort((a, b) => away(a) - away(b));
  const lines = here.slice(0, MOST_TIP_LINES).sort((a, b) => b.y - a.y).map((point) => tipLine(chart, point.series, point.y));
  if (here.length > lines.length) lines.push([`and ${here.length - lines.length} more, further from the pointer`]);
  return [`${chart.y.title} at ${withUnit(nearest, chart.x)}`, lines];
}

function chartTip(chart, [x, y], selected) {
  const shown = chart.series.filter((series) => selected[series.name]);
  return (["curve", "dotted", "points"].includes(chart.series[0].mark) ? curvesTip : stepsTip)(chart, shown, x, y);
}

function chartOption(chart, width, top) {
  const option = commonOption(top);
  const names = chart.series.map((series) => series.name);
  option.legend.data = chart.series.map(({ name, mark }) => (mark === "stacked" ? { name, icon: "roundRect" } : name));
  option.legend.selected = Object.fromEntries(chart.series.map((series) => [series.name, !series.hidden]));
  // Charts side by side differ by a name or so, and should still line up.
  const legend = legendHeight(names, width * 0.88);
  const notes = chart.notes.map((note) => ({ x: chart.x.min, ...note }));
  return {
    ...option,
    grid: { left: 66, right: 14, top: top + 22 + legend, height: 258, bottom: 46, outerBoundsMode: "none" },
    xAxis: xAxisOption(chart.x),
    yAxis: axisOption(chart.y, { nameGap: 46 }),
    series: [...chart.series.map((series, nth) => seriesOption(series, nth, chart.y)), notesOption(notes)],
  };
}
