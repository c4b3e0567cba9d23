// Power by direction: over AoD and AoA for two lines, and over azimuth and elevation for panels.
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

// Its cells are even in sin(angle), as an array resolves them.
export function drawMap(svg, { power_map: map, map_range_db: rangeDb, pair, elevations, truth }) {
  if (!map) return clear(svg, "no estimate yet");
  const roomy = svg.getBoundingClientRect().width > 30 * rem();
  const angles = roomy ? [-60, -30, -15, 0, 15, 30, 60] : [-60, -30, 0, 30, 60];
  const aoa = angleAxis(map.rows, "AoA at the UE", angles);
  const levels = atob(map.levels);
  if (map.columns === 1) { // a BS of one antenna has no AoD
    const trueSine = truth?.aoa_deg == null ? null : sine(truth.aoa_deg, truth.aoa_elevation_deg);
    return drawProfile(svg, aoa, levels, rangeDb, (cell) => (2 * cell) / map.rows - 1, pair && sine(pair[1], elevations[1]), trueSine);
  }
  const aod = angleAxis(map.columns, "AoD at the BS", angles);
  const { toX, toY, box } = axes(svg, aod, aoa, { left: 3.2, right: 4.8 });
  const frame = { y: box.top, height: box.bottom - box.top, preserveAspectRatio: "none" };
  const href = picture(map.rows, map.columns, (index) => levels.charCodeAt(index));
  const coarse = Math.max(map.rows, map.columns) < 64 ? "cells" : "";
  add(svg, "image", { ...frame, x: box.left, width: box.right - box.left, href, class: coarse });
  drawColourBar(svg, box, frame, rangeDb);
  if (truth?.aoa_deg != null) {
    drawTruth(svg, box, toX(sine(truth.aod_deg, truth.aod_elevation_deg)), toY(sine(truth.aoa_deg, truth.aoa_elevation_deg)));
  }
  if (pair) add(svg, "circle", { cx: toX(sine(pair[0], elevations[0])), cy: toY(sine(pair[1], elevations[1])), r: 14, class: "estimate" });
}

function drawTruth(svg, box, x, y) {
  add(svg, "path", { d: `M${box.left} ${y}H${box.right}M${x} ${box.top}V${box.bottom}`, class: "sight" });
  const arms = [[1, 0], [-1, 0], [0, 1], [0, -1]];
  const d = arms.map(([dx, dy]) => `M${x + 7 * dx} ${y + 7 * dy}l${17 * dx} ${17 * dy}`).join("");
  add(svg, "path", { d, class: "truth" });
}

// `end` is 0 for the BS and 1 for the UE. An end that cannot tell elevations apart has a curve.
export function drawSky(svg, { skies, map_range_db: rangeDb, pair, elevations, truth }, end) {
  const { rows, columns, levels: encoded } = skies[end];
  const [levels, key] = [atob(encoded), ["aod", "aoa"][end]];
  const edge = 90 + 90 / (columns - 1);
  const axis = (label, step) => {
    const marked = Array.from({ length: 180 / step + 1 }, (_, index) => index * step - 90);
    return { range: [-edge, edge], label, ticks: marked.map((angle) => [angle, signed(angle)]) };
  };
  const azimuth = axis(`Azimuth at the ${["BS", "UE"][end]} (degrees)`, 30);
  const trueAzimuth = truth?.[`${key}_deg`];
  if (rows === 1) return drawProfile(svg, azimuth, levels, rangeDb, (cell) => (180 * cell) / (columns - 1) - 90, pair?.[end], trueAzimuth);
  const { toX, toY, box } = axes(svg, azimuth, axis("Elevation (degrees)", 45), { left: 3.2, right: 4.8 });
  const frame = { y: box.top, height: box.bottom - box.top, preserveAspectRatio: "none" };
  const href = picture(rows, columns, (index) => levels.charCodeAt(index));
  add(svg, "image", { ...frame, x: box.left, width: box.right - box.left, href });
  drawColourBar(svg, box, frame, rangeDb, "Power (dB)");
  if (trueAzimuth != null) drawTruth(svg, box, toX(trueAzimuth), toY(truth[`${key}_elevation_deg`]));
  if (pair) add(svg, "circle", { cx: toX(pair[end]), cy: toY(elevations[end]), r: 12, class: "estimate" });
}

// Power along one axis, on which `place` finds a cell and `estimate` and `truth` lie.
function drawProfile(svg, axis, levels, rangeDb, place, estimate, truth) {
  const { toX, toY } = axes(svg, axis, { range: [-rangeDb, 3], label: "Power (dB)" });
  const points = [...levels].map((level, cell) => [toX(place(cell)), toY((level.charCodeAt(0) / 255 - 1) * rangeDb)]);
  const floor = [points.at(-1), points[0]].map(([x]) => [x, toY(-rangeDb)]);
  add(svg, "path", { d: path([...points, ...floor]), class: "area" });
  add(svg, "path", { d: path(points), class: "curve" });
  if (truth != null) add(svg, "path", { d: `M${toX(truth)} ${toY(-rangeDb)}V${toY(0) - 22}m-22 22h44`, class: "ideal" });
  if (estimate != null) add(svg, "circle", { cx: toX(estimate), cy: toY(0), r: 14, class: "estimate" });
}

function drawColourBar(svg, box, frame, rangeDb, label = POWER_LABEL) {
  const unit = rem();
  const toY = scale([-rangeDb, 0], [box.bottom, box.top]);
  add(svg, "image", { ...frame, x: box.right + 0.7 * unit, width: 0.7 * unit, href: COLOUR_BAR });
  for (let level = 0; level >= -rangeDb; level -= 10) {
    add(svg, "text", { x: box.right + 1.7 * unit, y: toY(level), class: "start" }, signed(level));
  }
  upright(svg, box.right + 4.1 * unit, (box.top + box.bottom) / 2, label);
}
