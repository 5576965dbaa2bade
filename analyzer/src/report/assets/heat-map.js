// The heat map has up to 600,000 cells, too many for a shape each. The part in view is painted as
// one picture, inside ECharts' axes and zoom.
"use strict";

const CLASSES = ["lru-like", "periodic", "sequential", "transient"];
const LEVELS = 15;

/** A cell's class and level, or null where the recording lacks that time. */
function cellAt(map, row, column) {
  const character = map.cells[row * map.columns + column];
  if (character === " ") return null;
  const code = (character === "!" ? "\\" : character).charCodeAt(0) - "?".charCodeAt(0);
  return { kind: code >> 4, level: code & 15 };
}

const rowAt = (map, y) => lastStarting(map.rows, (row) => row[0], y);
const columnAt = (map, x) => Math.max(0, Math.min(map.columns - 1, Math.floor((x - map.x.min) / map.column_width)));

/** Paints `view`, a range on each axis. Of the rows that share a pixel, the strongest shows. */
function paintCells(map, view, width, height) {
  const canvas = Object.assign(document.createElement("canvas"), { width, height });
  const context = canvas.getContext("2d");
  const image = context.createImageData(width, height);
  const pixels = new Uint32Array(image.data.buffer);
  const pack = (name, alpha) => {
    const [red, green, blue] = echarts.color.parse(colour(name));
    return new Uint32Array(new Uint8ClampedArray([red, green, blue, alpha * 255]).buffer)[0];
  };
  const shades = CLASSES.map((name) =>
    Array.from({ length: LEVELS + 1 }, (_, level) => (level ? pack(name, 0.2 + (0.8 * level) / LEVELS) : 0)));
  const unknown = pack("quiet", 0.6);
  const along = ([from, to], part) => from + (to - from) * part;
  const columns = Array.from({ length: width + 1 }, (_, x) => columnAt(map, along(view.x, x / width)));
  for (let y = 0; y < height; y++) {
    const [first, next] = [y, y + 1].map((edge) => rowAt(map, along(view.y, edge / height)));
    for (let x = 0; x < width; x++) {
      if (x > 0 && columns[x - 1] === columns[x + 1]) {
        pixels[y * width + x] = pixels[y * width + x - 1];
        continue;
      }
      let best = cellAt(map, first, columns[x]);
      for (let row = first; row < Math.max(next, first + 1); row++) {
        for (let column = columns[x]; column < Math.max(columns[x + 1], columns[x] + 1); column++) {
          const cell = cellAt(map, row, column);
          if (cell && cell.level > (best?.level ?? 0)) best = cell;
        }
      }
      pixels[y * width + x] = best ? shades[best.kind][best.level] : unknown;
    }
  }
  context.putImageData(image, 0, 0);
  return canvas;
}

/** `text`, cut in the middle to fit. */
function fitted(text, width) {
  const characters = [...text];
  for (let keep = characters.length; ; keep--) {
    const head = Math.floor(keep / 4);
    const cut = keep === characters.length ? text : [...characters.slice(0, head), "…", ...characters.slice(head - keep)].join("");
    if (keep < 6 || echarts.format.getTextRect(cut, `11px ${FONT}`).width <= width) return cut;
  }
}

/** A line above each band in view, and the name of each that is tall enough for it. */
function bandShapes(map, box, pixelOf) {
  const shapes = [];
  map.bands.forEach(([name, row], nth) => {
    const end = map.rows[map.bands[nth + 1]?.[1]]?.[0] ?? map.y.max;
    const top = Math.max(pixelOf(map.rows[row][0]), box.y);
    const bottom = Math.min(pixelOf(end), box.y + box.height);
    if (bottom - top < 4) return;
    const y = Math.round(top) + 0.5;
    const isNamed = bottom - top >= 11;
    const shape = { x1: isNamed ? 0 : box.x, y1: y, x2: box.x + box.width, y2: y };
    shapes.push({ type: "line", silent: true, shape, style: { stroke: colour("quiet"), lineWidth: 1, opacity: 0.5 } });
    if (!isNamed) return;
    const style = { text: fitted(name, box.x - 10), fill: colour("ink"), font: `11px ${FONT}`, verticalAlign: "middle" };
    shapes.push({ type: "text", silent: true, x: 0, y: (top + bottom) / 2 + 1, style });
  });
  return shapes;
}

function heatMapTip(map, [x, y]) {
  const [row, column] = [rowAt(map, y), columnAt(map, x)];
  const cell = cellAt(map, row, column);
  const percent = (level) => Number((100 * (level / LEVELS) ** 2).toPrecision(2));
  let use = [cell ? "not used" : "not recorded"];
  if (cell?.level) {
    const share = `${percent(cell.level - 1)} to ${percent(cell.level)}% ${map.measure}`;
    use = [`${CLASSES[cell.kind]}, ${share}`, colour(CLASSES[cell.kind])];
  }
  const band = map.bands[lastStarting(map.bands, (each) => each[1], row)][0];
  const [from, to] = [column, column + 1].map((edge) => (edge < map.columns ? map.x.min + edge * map.column_width : map.x.max));
  return [band, [[map.rows[row][1]], [`${figureText(from)} to ${withUnit(to, map.x)}`], use]];
}

function zoomOptions() {
  const slider = {
    type: "slider",
    filterMode: "none",
    showDetail: false,
    showDataShadow: false,
    brushSelect: false,
    borderColor: "transparent",
    backgroundColor: colour("well"),
    fillerColor: echarts.color.modifyAlpha(colour("quiet"), 0.35),
    handleSize: "170%",
    handleStyle: { color: colour("card"), borderColor: colour("muted") },
  };
  // A plain turn of the wheel, or a swipe, must go on scrolling the page.
  const inside = { type: "inside", filterMode: "none", zoomOnMouseWheel: "ctrl", preventDefaultMouseMove: false, minSpan: 0.2 };
  return [
    { ...inside, xAxisIndex: 0 },
    { ...inside, yAxisIndex: 0 },
    { ...slider, xAxisIndex: 0, height: 10, bottom: 12 },
    { ...slider, yAxisIndex: 0, width: 10, right: 10 },
  ];
}

function heatMapOption(map, width, top) {
  const option = commonOption(top);
  const renderItem = ({ coordSys: box }, api) => {
    const view = {};
    ["x", "y"].forEach((name, nth) => {
      const [from, to] = [0, 1].map((value) => api.coord([value, value])[nth]);
      const edges = [box[name], box[name] + [box.width, box.height][nth]];
      view[name] = edges.map((pixel) => (pixel - from) / (to - from));
    });
    const scale = Math.min(2, Math.max(1, window.devicePixelRatio));
    const [wide, high] = [box.width, box.height].map((length) => Math.max(1, Math.round(length * scale)));
    const style = { image: paintCells(map, view, wide, high), x: box.x, y: box.y, width: box.width, height: box.height };
    const children = [{ type: "image", style, emphasisDisabled: true }, ...bandShapes(map, box, (y) => api.coord([0, y])[1])];
    return { type: "group", children, $mergeChildren: false };
  };
  const keys = CLASSES.map((name) => ({ type: "line", name, color: colour(name), data: [] }));
  option.legend = { ...option.legend, icon: "roundRect", selectedMode: false, data: CLASSES };
  return {
    ...option,
    grid: { left: Math.min(230, width * 0.24), right: 78, top: top + 16 + legendHeight(CLASSES, width), height: 488, bottom: 72, outerBoundsMode: "none" },
    xAxis: xAxisOption(map.x),
    yAxis: axisOption(map.y, { inverse: true, position: "right", nameGap: 38, nameRotate: -90, splitLine: { show: false } }),
    dataZoom: zoomOptions(),
    series: [{ type: "custom", renderItem, data: [[map.x.min, 0]] }, ...keys],
  };
}
