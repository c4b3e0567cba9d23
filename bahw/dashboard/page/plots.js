// The patterns, the spectrum and the constellation.
import { add, axes, clear, path, rem, scale, signed } from "./axes.js";

const PATTERN_RANGE_DB = 20;
const stream = (index) => `stream-${index % 4}`;

export const hertzUnit = (hertz) =>
  [[1e9, "GHz"], [1e6, "MHz"], [1e3, "kHz"]].find(([size]) => Math.abs(hertz) >= size) ?? [1, "Hz"];

export function drawPatterns(svg, patterns) {
  if (!patterns) return clear(svg, "no beacon slot yet");
  const { width, height } = clear(svg);
  const unit = rem();
  const radius = Math.max(1, Math.min(width / 2 - 2.3 * unit, height - 4.1 * unit));
  const [x, y] = [width / 2, (height + radius) / 2 - 0.45 * unit];
  const at = (degrees, reach) => {
    const angle = (degrees * Math.PI) / 180;
    return [x + reach * Math.sin(angle), y - reach * Math.cos(angle)];
  };
  const topDb = 5 * Math.ceil(2 * Math.log10(patterns.elements) - 0.02);
  const toReach = scale([topDb - PATTERN_RANGE_DB, topDb], [0, radius]);
  for (let gainDb = topDb; gainDb > topDb - PATTERN_RANGE_DB; gainDb -= 5) {
    const reach = toReach(gainDb);
    add(svg, "path", { d: `M${x - reach} ${y}a${reach} ${reach} 0 0 1 ${2 * reach} 0`, class: "grid" });
    for (const side of [-1, 1]) add(svg, "text", { x: x + side * reach, y: y + 0.75 * unit }, signed(gainDb));
  }
  add(svg, "text", { x, y: y + 1.85 * unit }, `Gain over one antenna (dB)${patterns.elevation_deg ? ` at el ${signed(patterns.elevation_deg)}°` : ""}`);
  for (let degrees = -90; degrees <= 90; degrees += 30) {
    add(svg, "path", { d: path([[x, y], at(degrees, radius)]), class: "grid" });
    const [labelX, labelY] = at(degrees, radius + (0.7 + Math.abs(degrees) / 140) * unit);
    add(svg, "text", { x: labelX, y: Math.min(labelY, y - 0.4 * unit) }, `${signed(degrees)}°`);
  }
  const outline = (gainsDb) => {
    const step = 180 / (gainsDb.length - 1);
    const points = gainsDb.map((gainDb, index) => at(index * step - 90, Math.max(0, toReach(gainDb))));
    return `${path([[x, y], ...points])}Z`;
  };
  patterns.streams.forEach((gainsDb, index) =>
    add(svg, "path", { d: outline(gainsDb), class: `lobe ${stream(index)}` }));
  if (patterns.link) add(svg, "path", { d: outline(patterns.link), class: "pencil" });
}

export function drawSpectrum(svg, spectrum) {
  if (!spectrum) return clear(svg, "no beacon slot yet");
  const { sample_rate_hz: rateHz, spacing_hz: spacingHz, power_dbfs: levels, combs_hz: combsHz } = spectrum;
  const [size, unit] = hertzUnit(rateHz / 2);
  const edge = rateHz / 2 / size;
  const low = 2 * Math.floor((Math.min(...levels) - 0.3) / 2);
  const high = low + 6 * Math.ceil((Math.max(...levels) - low) / 6); // in steps, to keep still
  const x = { range: [-edge, edge], label: `Frequency from the carrier (${unit})` };
  const { toX, toY, box } = axes(svg, x, { range: [low, high], label: "Power (dBFS)" });
  combsHz.forEach((combHz, index) => {
    const marks = (shape) => combHz.map((hertz) => `M${toX(hertz / size)} ${box.top}${shape}`).join("");
    add(svg, "path", { d: marks(`V${box.bottom}`), class: `tooth ${stream(index)}` });
    add(svg, "path", { d: marks("l-5 -7h10z"), class: `marker ${stream(index)}` });
  });
  const middle = (index) => (((index + 0.5) / levels.length - 0.5) * rateHz - spacingHz / 2) / size;
  add(svg, "path", { d: path(levels.map((level, index) => [toX(middle(index)), toY(level)])), class: "trace" });
}

export function drawConstellation(svg, downlink) {
  if (!downlink?.points.length) return clear(svg, downlink ? "no payload" : "no packet");
  const axis = (label) => ({ range: [-1.8, 1.8], label, ticks: [-1, 0, 1].map((at) => [at, signed(at)]) });
  const { toX, toY } = axes(svg, axis("In-phase"), axis("Quadrature"), { left: 2.9, right: 0.2, square: true });
  for (const point of downlink.points) {
    const [x, y] = point.map((part) => Math.max(-1.8, Math.min(1.8, part)));
    add(svg, "path", { d: `M${toX(x)} ${toY(y)}h0`, class: "symbols" });
  }
  for (const [x, y] of [[1, 1], [1, -1], [-1, 1], [-1, -1]]) {
    add(svg, "path", { d: `M${toX(x * Math.SQRT1_2) - 4} ${toY(y * Math.SQRT1_2)}h8m-4 -4v8`, class: "ideal" });
  }
}
