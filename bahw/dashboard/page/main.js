// Asks the server for the whole state a few times a second, so a restart of either loses nothing.
import { signed } from "./axes.js";
import { drawMap, drawSky } from "./map.js";
import * as plots from "./plots.js";
import { drawSparkline, drawTimeline, seconds } from "./timeline.js";

const RETRY_MS = 500;
const NONE = "–";
const byId = (id) => document.getElementById(id);
const buttons = new Map();
let chosen = new URLSearchParams(location.hash.slice(1)).get("ue");
let latest = null;
let latestText = "";
let answeredAt = null; // Unix time
let online = false;
const shownLists = new Map();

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
const clock = (unixTime) => new Date(1000 * unixTime).toTimeString().slice(0, 8);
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
    draw();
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
    button.classList.toggle("warned", ue.warnings.length > 0);
    showState(button.children[1], ue.condition, ue.condition === "refining" ? ue.state : ue.condition);
    drawSparkline(button.children[2], ue.sparkline);
  }
}

function linkCounts({ counts, downlink, ending }) {
  if (counts?.first_link_slots == null) return "";
  const parts = [
    `first link after ${shown(counts.first_link_s, (time) => `${seconds(time)}, `, "")}${counts.first_link_slots} slots`,
    ...(counts.refined_after_s == null ? [] : [`refined after ${seconds(counts.refined_after_s)}`]),
    `refinement slots ${counts.refinement_slots}`,
    `switches ${counts.switches}`,
    `outage frames ${counts.outage_frames}`,
    `lost packets ${counts.lost_packets}`,
  ];
  if (downlink && !ending) parts.push(`the SNR allows ${downlink.spectral_efficiency_bps_hz.toFixed(1)} bit/s/Hz`);
  return parts.join(" · ");
}

function showFigures(ue) {
  const truth = ue.truth ?? {};
  const elevation = (end) => (ue.elevations?.some(Boolean) ? `elevation ${degrees(ue.elevations[end])}` : "");
  const link = ue.timeline?.link;
  const past = link && (ue.ending || ue.state === "waiting");
  const since = ue.timeline?.outage_since_s;
  const texts = {
    name: ue.name ?? "No UE yet",
    confidence: shown(ue.confidence, percent),
    slots: shown(ue.asked_after, (slots) => `last asked after ${slots} slots`, `${ue.slots ?? 0} slots heard`),
    aod: shown(ue.pair?.[0], degrees),
    aoa: shown(ue.pair?.[1], degrees),
    "bs-row": shown(ue.bs_row, (row) => `row ${row}`, ""),
    "ue-row": shown(ue.ue_row, (row) => `row ${row}`, ""),
    "aod-elevation": elevation(0),
    "aoa-elevation": elevation(1),
    "true-aod": shown(truth.aod_deg, (angle) => `truth ${direction(angle, truth.aod_elevation_deg)}`, ""),
    "true-aoa": shown(truth.aoa_deg, (angle) => `truth ${direction(angle, truth.aoa_elevation_deg)}`, ""),
    "snr-title": past ? "SNR of the last link" : "Link SNR, full band",
    snr: shown(past ? link.snr_db : ue.downlink?.snr_db, decibels, ue.state === "outage" ? "no signal" : NONE),
    loss: since != null && !past ? `outage since ${seconds(since)}` : shown(ue.pair && truth.loss_db, (loss) => `${decibels(loss)} under the best pair`, ""),
    offset: shown(ue.carrier_offset_hz, hertz),
    sync: ue.carrier_offset_hz == null ? "no beacon found" : "synchronised",
    evm: shown(ue.downlink?.evm, (evm) => `last EVM ${finePercent(evm)}`, ""),
    counts: linkCounts(ue),
    wanted: shown(ue.wanted_confidence, (wanted) => `It counts as sure at the dashed line, ${+(100 * wanted).toFixed(2)} %.`, ""),
    hint: ue.hint ?? "A UE appears here once bahw-ue runs on this host, with the same base port.",
  };
  for (const [id, text] of Object.entries(texts)) byId(id).textContent = text;
  showState(byId("state"), ue.condition ?? "waiting", ue.state);
  showState(byId("tracking"), ue.condition, ue.condition === ue.state ? "" : ue.condition ?? "");
  byId("snr").parentNode.classList.toggle("outage", since != null && !past);
  byId("hint").hidden = !texts.hint;
  byId("truth-key").hidden = truth.aoa_deg == null;
  byId("row-term").hidden = ue.bs_row == null && ue.ue_row == null;
  byId("elevation-key").hidden = !ue.skies;
  byId("span").hidden = !ue.timeline?.recent.length;
}

// Left alone while its `rows` stay the same, so that its text can be selected.
function showList(id, rows, fill) {
  if (shownLists.get(id) === JSON.stringify(rows)) return;
  shownLists.set(id, JSON.stringify(rows));
  byId(id).replaceChildren(...rows.map((row) => fill(element("li"), row)));
}

function showLog(lines) {
  showList("log", lines, (item, { frame, time_s: time, name, kind, text }) => {
    item.append(element("span", shown(time, seconds, `frame ${frame}`)), element("b", name), element("span", text, kind));
    return item;
  });
}

function endingOf(who, { at, time_s: time, why }, presence) {
  if (presence === "silent") return `${who} has sent no word since ${clock(at)}: it was killed, or it froze.`;
  const after = shown(time, (value) => `, after ${seconds(value)}`, "");
  return `${who} ended at ${clock(at)}${after}${why ? `: ${why}` : ""}.`;
}

const isOver = ({ ues }) => ues.length > 0 && ues.every((ue) => ue.state === "stopped");

// What has ended or gone wrong, as [tone, sentence].
function news(ue) {
  const { bs, all } = latest;
  const link = ue.timeline?.link;
  const ends = [
    isOver(latest) && "The run is over.",
    ue.ending && endingOf(ue.name, ue.ending, ue.state),
    bs?.ending && endingOf("The BS", bs.ending, bs.presence),
    all && !isOver(latest) && `The dashboard was stopped at ${clock(answeredAt)}. This is its last picture.`,
    !all && !online && `No answer from the dashboard since ${clock(answeredAt)}.`,
  ].filter(Boolean);
  const found = ends.length ? [["ended", ends.join(" ")]] : [];
  if (link?.ended) {
    const [aod, aoa, aodElevation, aoaElevation] = link.angles;
    const pair = `AoD ${direction(aod, aodElevation)}, AoA ${direction(aoa, aoaElevation)}`;
    const snr = shown(link.snr_db, (level) => ` at ${decibels(level)}`, "");
    const had = `It had a link on ${pair}${snr} until ${seconds(link.until_s)} (${link.ended}).`;
    found.push(ue.ending || bs?.ending ? ["ended", had] : ["bad", `Outage. ${had}`]);
  }
  return [...found, ...(ue.warnings ?? []).map(({ cause, message }) => ["warning", `Warning, ${cause}: ${message}.`])];
}

function drawMaps(ue) {
  byId("map").toggleAttribute("hidden", Boolean(ue.skies));
  byId("skies").hidden = !ue.skies;
  if (!ue.skies) return drawMap(byId("map"), ue);
  const svgs = [byId("bs-sky"), byId("ue-sky")];
  [ue.bs_patterns, ue.ue_patterns].forEach((patterns, end) => svgs[end].toggleAttribute("hidden", patterns?.elements === 1));
  svgs.forEach((svg, end) => svg.hasAttribute("hidden") || drawSky(svg, ue, end));
}

function draw() {
  if (!latest) return;
  const ue = latest.all?.find(({ name }) => name === chosen) ?? latest.shown ?? {};
  const closed = latest.all || (online && isOver(latest));
  document.body.classList.toggle("offline", !online && !closed);
  showState(byId("connection"), ...(closed ? ["stopped", "ended"] : online ? ["connected", "live"] : ["silent", "reconnecting"]));
  showRun(latest);
  showUes(latest.ues, ue.name);
  showFigures(ue);
  showList("news", news(ue), (item, [tone, text]) => Object.assign(item, { className: tone, textContent: text }));
  showLog(latest.log);
  drawMaps(ue);
  drawTimeline(byId("history"), ue, byId("recent").checked);
  plots.drawPatterns(byId("bs-patterns"), ue.bs_patterns);
  plots.drawPatterns(byId("ue-patterns"), ue.ue_patterns);
  plots.drawSpectrum(byId("spectrum"), ue.spectrum);
  plots.drawConstellation(byId("constellation"), ue.downlink);
}

// With `wait` the server paces the answers, so even a hidden tab hears how the run ended.
async function fetchState() {
  try {
    const query = new URLSearchParams({ ...(latest && { wait: "" }), ...(chosen !== null && { ue: chosen }) });
    const response = await fetch(`state?${query}`, { signal: AbortSignal.timeout(5000) });
    return response.ok ? await response.text() : null;
  } catch {
    return null;
  }
}

async function poll() {
  const text = await fetchState();
  const changed = online !== Boolean(text) || (text && text !== latestText);
  online = Boolean(text);
  if (text) [latestText, latest, answeredAt] = [text, JSON.parse(text), Date.now() / 1000];
  if (text) poll();
  else setTimeout(poll, RETRY_MS);
  if (changed && !document.hidden) draw();
}

addEventListener("resize", draw);
addEventListener("visibilitychange", draw);
byId("recent").onchange = draw;
poll();
