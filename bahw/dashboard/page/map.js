// The AoA-AoD power map. Its cells are even in sin(angle), as an array resolves them.
import { add, axes, clear, path, rem, scale, signed, upright } from "./axes.js";

// Viridis (Smith and van der Walt, CC0), at nine even steps.
const VIRIDIS = [
  [68, 1, 84], [71, 45, 123], [59, 82, 139], [44, 114, 142], [33, 145, 140],
  [40, 174, 128], [94, 201, 98], [173, 220, 48], [253, 231, 37],
];
const COLOURS = Array.from({ length: 256 }, (_, level) => {
  const place = (level / 255) * (VIRIDIS.length - 1);
  const step = Math.min(Math.floor(place), VIRIDIS.length - 2);
  const [below, above] = [VIRIDIS[step], VIRIDIS[step + 1]];
  return [...below.map((part, index) => part + (above[index] - part) * (place - step)), 255];
});
const POWER_LABEL = "Power against the peak (dB)";
const COLOUR_BAR = picture(256, 1, (index) => index);

// The cells of a panel lie at sin(azimuth) cos(elevation).
const sine = (azimuth, elevation = 0) => Math.sin((azimuth * Math.PI) / 180) * Math.cos((elevation * Math.PI) / 180);

// Row 0 goes at the bottom.
function picture(rows, columns, levelAt) {
  const canvas = Object.assign(document.createElement("canvas"), { width: columns, height: rows });
  const image = new ImageData(columns, rows);
  for (let index = 0; index < rows * columns; index++) {
    const flipped = (rows - 1 - Math.floor(index / columns)) * columns + (index % columns);
    image.data.set(COLOURS[levelAt(index)], 4 * flipped);
  }
  canvas.getContext("2d", { willReadFrequently: true }).putImageData(image, 0, 0);
  return canvas.toDataURL();
}

function angleAxis(cells, name, angles) {
  const ticks = angles.map((angle) => [sine(angle), signed(angle)]);
  return { range: [-1 - 1 / cells, 1 - 1 / cells], ticks, label: `${name} (degrees)` };
}

export function drawMap(svg, { power_map: map, map_range_db: rangeDb, pair, elevations, truth }) {
  if (!map) return clear(svg, "no estimate yet");
  const roomy = svg.getBoundingClientRect().width > 30 * rem();
  const angles = roomy ? [-60, -30, -15, 0, 15, 30, 60] : [-60, -30, 0, 30, 60];
  const aoa = angleAxis(map.rows, "AoA at the UE", angles);
  const levels = atob(map.levels);
  if (map.columns === 1) return drawProfile(svg, aoa, levels, rangeDb, pair, elevations, truth);
  const aod = angleAxis(map.columns, "AoD at the BS", angles);
  const { toX, toY, box } = axes(svg, aod, aoa, { left: 3.2, right: 4.8 });
  const frame = { y: box.top, height: box.bottom - box.top, preserveAspectRatio: "none" };
  const href = picture(map.rows, map.columns, (index) => levels.charCodeAt(index));
  const coarse = Math.max(map.rows, map.columns) < 64 ? "cells" : "";
  add(svg, "image", { ...frame, x: box.left, width: box.right - box.left, href, class: coarse });
  drawColourBar(svg, box, frame, rangeDb);
  if (truth?.aoa_deg != null) {
    const [x, y] = [toX(sine(truth.aod_deg, truth.aod_elevation_deg)), toY(sine(truth.aoa_deg, truth.aoa_elevation_deg))];
    add(svg, "path", { d: `M${box.left} ${y}H${box.right}M${x} ${box.top}V${box.bottom}`, class: "sight" });
    const arms = [[1, 0], [-1, 0], [0, 1], [0, -1]];
    const d = arms.map(([dx, dy]) => `M${x + 7 * dx} ${y + 7 * dy}l${17 * dx} ${17 * dy}`).join("");
    add(svg, "path", { d, class: "truth" });
  }
  if (pair) add(svg, "circle", { cx: toX(sine(pair[0], elevations[0])), cy: toY(sine(pair[1], elevations[1])), r: 14, class: "estimate" });
}

// A BS of one antenna has no AoD, which leaves a curve.
function drawProfile(svg, aoa, levels, rangeDb, pair, elevations, truth) {
  const { toX, toY } = axes(svg, aoa, { range: [-rangeDb, 3], label: POWER_LABEL });
  const points = [...levels].map((level, cell) =>
    [toX((2 * cell) / levels.length - 1), toY((level.charCodeAt(0) / 255 - 1) * rangeDb)]);
  const floor = [points.at(-1), points[0]].map(([x]) => [x, toY(-rangeDb)]);
  add(svg, "path", { d: path([...points, ...floor]), class: "area" });
  add(svg, "path", { d: path(points), class: "curve" });
  if (truth?.aoa_deg != null) {
    const d = `M${toX(sine(truth.aoa_deg, truth.aoa_elevation_deg))} ${toY(-rangeDb)}V${toY(0) - 22}m-22 22h44`;
    add(svg, "path", { d, class: "ideal" });
  }
  if (pair) add(svg, "circle", { cx: toX(sine(pair[1], elevations[1])), cy: toY(0), r: 14, class: "estimate" });
}

function drawColourBar(svg, box, frame, rangeDb) {
  const unit = rem();
  const toY = scale([-rangeDb, 0], [box.bottom, box.top]);
  add(svg, "image", { ...frame, x: box.right + 0.7 * unit, width: 0.7 * unit, href: COLOUR_BAR });
  for (let level = 0; level >= -rangeDb; level -= 10) {
    add(svg, "text", { x: box.right + 1.7 * unit, y: toY(level), class: "start" }, signed(level));
  }
  upright(svg, box.right + 4.1 * unit, (box.top + box.bottom) / 2, POWER_LABEL);
}
