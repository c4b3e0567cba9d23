// Asks the server for the whole state a few times a second, so a restart of either loses nothing.
import { signed } from "./axes.js";
import { drawMap } from "./map.js";
import * as plots from "./plots.js";

const PERIOD_MS = 250;
const NONE = "–";
const byId = (id) => document.getElementById(id);
const buttons = new Map();
let chosen = new URLSearchParams(location.hash.slice(1)).get("ue");
let latest = null;
let latestText = "";
let shownLog = "";

function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

function showState(node, state, text = state) {
  node.textContent = text;
  node.dataset.state = state;
}

const degrees = (value) => `${signed(value, 1)}°`;
const decibels = (value) => `${signed(value, 1)} dB`;
const percent = (share) => `${Math.round(100 * share)} %`;
const finePercent = (share) => (share < 0.1 ? `${Number((100 * share).toPrecision(2))} %` : percent(share));
const direction = (azimuth, elevation) => degrees(azimuth) + (elevation ? `, el ${degrees(elevation)}` : "");
const shown = (value, format, otherwise = NONE) => (value == null ? otherwise : format(value));

function hertz(value, decimals = 1) {
  const [size, unit] = plots.hertzUnit(value);
  return `${signed(value / size, decimals)} ${unit}`;
}

function showRun({ carrier_hz: carrierHz, radio, bs, malformed }) {
  const running = bs?.presence === "running";
  const parts = [
    hertz(carrierHz, 2),
    radio,
    bs ? `BS ${running ? "at" : `${bs.presence} since`} frame ${bs.frame}` : "no word from the BS",
  ];
  if (malformed) parts.push(`${malformed} unreadable messages dropped`);
  byId("run").textContent = parts.join(" · ");
}

function newButton(name) {
  const button = element("button");
  const sparkline = document.createElementNS("http://www.w3.org/2000/svg", "svg");
  button.append(element("b", name), element("span", "", "pill"), sparkline);
  button.title = name;
  button.onclick = () => {
    chosen = name;
    history.replaceState(null, "", `#${new URLSearchParams({ ue: name })}`);
  };
  return button;
}

// The buttons stay while their UEs do, so that a click or the focus is not lost to a redraw.
function showUes(ues, current) {
  const names = ues.map((ue) => ue.name);
  if (JSON.stringify(names) !== JSON.stringify([...buttons.keys()])) {
    buttons.clear();
    for (const name of names) buttons.set(name, newButton(name));
    byId("ues").replaceChildren(...buttons.values());
    byId("ues").classList.toggle("crowded", names.length > 8);
  }
  for (const ue of ues) {
    const button = buttons.get(ue.name);
    button.setAttribute("aria-pressed", ue.name === current);
    showState(button.children[1], ue.state);
    plots.drawSparkline(button.children[2], ue.history);
  }
}

function linkCounts({ counts, downlink }) {
  if (counts?.first_link_slots == null) return "";
  const parts = [
    `first link after ${counts.first_link_slots} slots`,
    `refinement slots ${counts.refinement_slots}`,
    `switches ${counts.switches}`,
    `outage frames ${counts.outage_frames}`,
    `lost packets ${counts.lost_packets}`,
  ];
  if (downlink) parts.push(`the SNR allows ${downlink.spectral_efficiency_bps_hz.toFixed(1)} bit/s/Hz`);
  return parts.join(" · ");
}

function showFigures(ue) {
  const truth = ue.truth ?? {};
  const elevation = (end) => (ue.elevations?.some(Boolean) ? `elevation ${degrees(ue.elevations[end])}` : "");
  const texts = {
    name: ue.name ?? "No UE yet",
    confidence: shown(ue.confidence, percent),
    slots: shown(ue.asked_after, (slots) => `last asked after ${slots} slots`, `${ue.slots ?? 0} slots heard`),
    aod: shown(ue.pair?.[0], degrees),
    aoa: shown(ue.pair?.[1], degrees),
    "aod-elevation": elevation(0),
    "aoa-elevation": elevation(1),
    "true-aod": shown(truth.aod_deg, (angle) => `truth ${direction(angle, truth.aod_elevation_deg)}`, ""),
    "true-aoa": shown(truth.aoa_deg, (angle) => `truth ${direction(angle, truth.aoa_elevation_deg)}`, ""),
    snr: shown(ue.downlink?.snr_db, decibels),
    loss: shown(ue.pair && truth.loss_db, (loss) => `${decibels(loss)} under the best pair`, ""),
    offset: shown(ue.carrier_offset_hz, hertz),
    sync: ue.carrier_offset_hz == null ? "no beacon found" : "synchronised",
    evm: shown(ue.downlink?.evm, (evm) => `last EVM ${finePercent(evm)}`, ""),
    counts: linkCounts(ue),
    hint: ue.hint ?? "A UE appears here once bahw-ue runs on this host, with the same base port.",
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
  showState(byId("state"), ue.state ?? "waiting");
  byId("hint").hidden = !texts.hint;
  byId("truth-key").hidden = truth.aoa_deg == null;
}

function showLog(lines) {
  if (shownLog === JSON.stringify(lines)) return;
  shownLog = JSON.stringify(lines);
  const items = lines.map(({ frame, name, kind, text }) => {
    const item = element("li");
    item.append(element("span", frame), element("b", name), element("span", text, kind));
    return item;
  });
  byId("log").replaceChildren(...items);
}

function draw() {
  if (!latest) return;
  const ue = latest.shown ?? {};
  showRun(latest);
  showUes(latest.ues, ue.name);
  showFigures(ue);
  showLog(latest.log);
  drawMap(byId("map"), ue);
  plots.drawHistory(byId("history"), ue);
  plots.drawPatterns(byId("bs-patterns"), ue.bs_patterns);
  plots.drawPatterns(byId("ue-patterns"), ue.ue_patterns);
  plots.drawSpectrum(byId("spectrum"), ue.spectrum);
  plots.drawConstellation(byId("constellation"), ue.downlink);
}

async function fetchState() {
  try {
    const query = new URLSearchParams(chosen === null ? {} : { ue: chosen });
    const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(5000) });
    return response.ok ? await response.text() : null;
  } catch {
    return null;
  }
}

async function poll() {
  const text = await fetchState();
  setTimeout(poll, PERIOD_MS);
  document.body.classList.toggle("offline", !text);
  showState(byId("connection"), text ? "connected" : "silent", text ? "live" : "reconnecting");
  if (text && text !== latestText) {
    [latestText, latest] = [text, JSON.parse(text)];
    draw();
  }
}

addEventListener("resize", draw);
poll();
