// SNR, angles, confidence and state against time, on one axis, with the events marked.
import { add, clear, path, rem, scale, signed, ticks, upright } from "./axes.js";

const FIELDS = ["time", "condition", "confidence", "angles", "linked", "down", "least", "most", "lost"];
const ANGLES = ["aod", "aoa", "aod elevation", "aoa elevation"];
const SHADED = ["weakened", "blocked", "outage"];
const named = (moment) => Object.fromEntries(FIELDS.map((field, index) => [field, moment[index]]));

// The stretches over which `key` of the moments stays the same: [value, moments, end time].
function stretches(moments, key, end) {
  const found = [];
  for (const moment of moments) {
    if (!found.length || found.at(-1)[0] !== key(moment)) found.push([key(moment), []]);
    found.at(-1)[1].push(moment);
  }
  return found.map((stretch, index) => [...stretch, found[index + 1]?.[1][0].time ?? end]);
}

function drawStates(svg, moments, end, toX, band, only = null) {
  for (const [condition, [first], until] of stretches(moments, (moment) => moment.condition, end)) {
    if (only && !only.includes(condition)) continue;
    const place = { ...band, x: toX(first.time), width: Math.max(1, toX(until) - toX(first.time)) };
    add(add(svg, "rect", { ...place, class: only ? "shade" : "state", "data-state": condition }), "title", {}, condition);
  }
}

function drawConfidence(svg, moments, toX, toY) {
  const points = moments.map(({ time, confidence }) => [toX(time), toY(confidence ?? 0)]);
  const floor = [[points.at(-1)[0], toY(0)], [points[0][0], toY(0)]];
  add(svg, "path", { d: path([...points, ...floor]), class: "area" });
  add(svg, "path", { d: path(points), class: "curve" });
}

// A packet is a dot, and the packets of one step are a bar from the weakest to the strongest.
function drawSnr(svg, moments, toX, toY, floor) {
  const found = moments.filter(({ least }) => least != null);
  add(svg, "path", { d: found.map(({ time, least, most }) => `M${toX(time)} ${toY(least)}V${toY(most)}`).join(""), class: "packets" });
  const lost = moments.filter((moment) => moment.lost).map(({ time }) => `M${toX(time) - 3} ${floor - 8}l6 6m0 -6l-6 6`);
  if (lost.length) add(svg, "path", { d: lost.join(""), class: "lost" });
}

// The link's angles are lines. Without a link, the estimate's are dots, if they are in range.
function drawAngles(svg, moments, end, toX, toY, [low, high], which) {
  for (const [linked, stretch, until] of stretches(moments, (moment) => moment.angles && moment.linked, end)) {
    if (linked === null) continue;
    for (const index of which) {
      const within = stretch.filter(({ angles }) => low <= angles[index] && angles[index] <= high);
      const points = within.map(({ time, angles }) => [toX(time), toY(angles[index])]);
      const steps = points.slice(1).map(([x, y]) => `H${x}V${y}`).join("");
      const d = linked ? `${path([points[0]])}${steps}H${toX(until)}` : points.map((point) => `${path([point])}h0`).join("");
      add(svg, "path", { d, class: `angle ${ANGLES[index]} ${linked ? "linked" : "guessed"}` });
    }
  }
}

// Labels take the first of two rows with room. One that finds none keeps its line and its tooltip.
function drawMarks(svg, marks, toX, box) {
  const unit = rem();
  const free = [-Infinity, -Infinity];
  for (const { time_s: time, label, text } of marks) {
    const group = add(svg, "g", { class: "mark" });
    add(group, "title", {}, `${seconds(time)}: ${text}`);
    const [x, width] = [toX(time), 0.5 * unit * label.length];
    const left = Math.min(x + 3, box.right - width);
    const row = free.findIndex((edge) => edge < left - 3);
    const y = box.top - (0.5 + 0.95 * row) * unit;
    add(group, "path", { d: `M${x} ${row < 0 || left < x ? box.top : y - 0.35 * unit}V${box.bottom}` });
    if (row < 0) continue;
    add(group, "text", { x: left, y, class: "start" }, label);
    free[row] = left + width;
  }
}

export const seconds = (time) => `${time.toFixed(time < 10 ? 3 : 1)} s`;

function padded(values, least, otherwise) {
  if (!values.length) return otherwise;
  const [low, high] = [Math.min(...values), Math.max(...values)];
  const half = Math.max(least, 1.3 * (high - low)) / 2;
  return [(low + high) / 2 - half, (low + high) / 2 + half];
}

export function drawTimeline(svg, ue, recent) {
  const { timeline, time_s: end, wanted_confidence: wanted } = ue;
  if (!timeline?.whole.length) {
    return clear(svg, ue.history?.length ? "this UE's older bahw sends no times" : "no beacon slot yet");
  }
  const moments = (recent && timeline.recent.length ? timeline.recent : timeline.whole).map(named);
  const { width, height } = clear(svg);
  const unit = rem();
  const box = { left: 3.4 * unit, right: width - 0.9 * unit, top: 2.1 * unit, bottom: height - 2.5 * unit };
  const start = moments[0].time;
  const span = [start, Math.max(end, start + 0.01)];
  const toX = scale(span, [box.left, box.right]);
  for (const [time, label] of ticks(...span, (box.right - box.left) / (4 * unit))) {
    add(svg, "path", { d: `M${toX(time)} ${box.bottom}v4`, class: "tick" });
    add(svg, "text", { x: toX(time), y: box.bottom + 0.85 * unit }, label);
  }
  add(svg, "text", { x: (box.left + box.right) / 2, y: box.bottom + 1.85 * unit }, "Time (s)");
  const strip = { y: box.bottom - 0.7 * unit, height: 0.7 * unit };
  const level = scale([0, 1], [box.top, strip.y]);

  const troubles = moments.map((moment) => (moment.down ? { ...moment, condition: "outage" } : moment));

  function panel(from, to, range, label, marked) {
    const [top, bottom] = [level(from), level(to) - 0.8 * unit];
    const toY = scale(range, [bottom, top]);
    add(svg, "rect", { x: box.left, y: top, width: box.right - box.left, height: bottom - top, class: "grid" });
    for (const [value, text] of marked ?? ticks(...range, (bottom - top) / (1.1 * unit))) {
      add(svg, "path", { d: `M${box.left - 3} ${toY(value)}H${box.right}`, class: "grid" });
      add(svg, "text", { x: box.left - 0.4 * unit, y: toY(value), class: "end" }, text);
    }
    upright(svg, 0.6 * unit, (top + bottom) / 2, label);
    drawStates(svg, troubles, end, toX, { y: top, height: bottom - top }, SHADED);
    return toY;
  }

  const levels = moments.flatMap(({ least, most }) => (least == null ? [] : [least, most]));
  const snrRange = padded(levels, 10, [0, 20]);
  const toSnr = panel(0, 0.36, snrRange, "SNR (dB)");
  drawSnr(svg, moments, toX, toSnr, toSnr(snrRange[0]));
  const which = [0, 1, 2, 3].filter((index) => index === 1 || moments.some(({ angles }) => angles?.[index]));
  const angles = moments.flatMap((moment) => (moment.linked && moment.angles ? which.map((index) => moment.angles[index]) : []));
  const angleRange = padded(angles, 10, [-90, 90]);
  drawAngles(svg, moments, end, toX, panel(0.36, 0.72, angleRange, "Angle (°)"), angleRange, which);
  const toConfidence = panel(0.72, 1, [0, 1.05], "Confidence", [0, 1].map((share) => [share, signed(100 * share)]));
  add(svg, "path", { d: `M${box.left} ${toConfidence(wanted)}H${box.right}`, class: "goal" });
  drawConfidence(svg, moments, toX, toConfidence);
  drawStates(svg, moments, end, toX, strip);
  drawMarks(svg, timeline.marks.filter((mark) => mark.time_s >= start), toX, box);
}

export function drawSparkline(svg, sparkline) {
  svg.replaceChildren();
  if (!sparkline.length) return;
  svg.setAttribute("viewBox", "0 0 100 100");
  svg.setAttribute("preserveAspectRatio", "none");
  const moments = sparkline.map(([time, confidence, condition]) => ({ time, confidence, condition }));
  const toX = scale([moments[0].time, moments.at(-1).time], [0, 99]);
  drawConfidence(svg, moments, toX, scale([0, 1], [78, 8]));
  drawStates(svg, moments, moments.at(-1).time, toX, { y: 86, height: 14 });
}
