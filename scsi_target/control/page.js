"use strict";

const SHOWN = 300;
const PAUSE = 250;
const FEW = 6;
const hues = new Map();
const opened = new Set();
let severalTargets = false;
let token = sessionStorage.getItem("token") ?? "";
let lastId = 0;
let drawn = "";

// Strings only ever become text nodes, so no name can become markup.
function make(tag, className, ...children) {
  const node = document.createElement(tag);
  node.className = className;
  node.append(...children.flat().filter((child) => child !== null));
  return node;
}

function tint(node, name) {
  // Steps of the golden angle keep any number of hosts apart.
  if (!hues.has(name)) hues.set(name, (262 + hues.size * 137.5) % 360);
  node.style.setProperty("--hue", hues.get(name));
  return node;
}

function chip(name, label = shortName(name)) {
  const node = tint(make("span", "host", label), name);
  node.title = name;
  return node;
}

function chips(hosts, gap = " ", count = hosts.length) {
  const shown = hosts.slice(0, FEW).flatMap((host) => [chip(host.initiator), host.port > 1 ? ` on port ${host.port}${gap}` : gap]);
  return count > FEW ? [...shown, `and ${count - FEW} more `] : shown;
}

// A long list takes one line until it is opened, and stays open when the page is drawn again.
function folded(id, noun, nodes) {
  if (nodes.length <= FEW) return make("div", "hosts", nodes);
  const node = make("details", "", make("summary", "", `${nodes.length} ${noun}`), make("div", "hosts", nodes));
  node.open = opened.has(id);
  node.addEventListener("toggle", () => (node.open ? opened.add(id) : opened.delete(id)));
  return node;
}

function shortName(name) {
  return name.replace(/^iqn\.[^:]*:(?=.)/, "");
}

function withShortNames(text, names = []) {
  return names.reduce((shorter, name) => shorter.replaceAll(name, () => shortName(name)), text);
}

function place(event) {
  return `LUN ${event.lun}${severalTargets ? ` of ${shortName(event.target)}` : ""}`;
}

function markHeld(node, reservation) {
  if (!reservation?.holders.length) return node;
  node.classList.add("held");
  return tint(node, reservation.holders[0].initiator);
}

function drawElement(element, unit, units) {
  const drive = element.kind === "drive" ? units.find((each) => each.lun === element.number) : null;
  let label = `${element.kind} ${element.number}`;
  if (drive) label = `LUN ${element.number}`;
  if (element.kind === "transport") label = "robot";
  const address = make("span", "address", hex(element.address, 4));
  const node = make("li", element.barcode ? "element full" : "element", make("span", "faint", label), make("b", "", element.barcode), address);
  node.title = element.type ?? "";
  return markHeld(node, unit.reservations.find((each) => each.elements?.includes(element.address)) ?? drive?.reservations[0]);
}

// A summary ends with a note for a buffer that has writes, and one for a mechanism that is busy.
function drawSummary(unit) {
  const parts = unit.summary.split("; ");
  const count = [unit.buffer?.writes, unit.busy].filter(Boolean).length;
  const notes = parts.splice(parts.length - count);
  return make("p", "summary", make("span", "", parts.join("; ")), notes.map((note) => make("span", "pending", note)));
}

function drawUnit(unit, target) {
  const units = target.luns;
  const group = (kinds) => make("ul", "elements", unit.elements.filter((each) => kinds.includes(each.kind)).map((each) => drawElement(each, unit, units)));
  const node = make("article", unit.elements ? "unit library" : "unit",
    make("div", "bar", make("h3", "", `LUN ${unit.lun} · ${unit.model}`), make("span", "faint", `${unit.vendor} ${unit.product}`)),
    drawSummary(unit),
    unit.port_states ? make("p", "states", unit.port_states.map((each) => make("span", each.state, `port ${each.port}: ${each.state}`))) : null,
    unit.reservations.map((each) => make("p", "", chips(each.holders), `${each.holders.length > 1 ? "hold" : "holds"} ${each.description}`)),
    folded(`${target.name} ${unit.lun}`, "keys", unit.keys.map((each) => make("p", "", chips([each]), `has key ${each.key}`))),
    unit.removal_prevented_by.length ? make("p", "", chips(unit.removal_prevented_by.map((initiator) => ({ initiator }))), "prevents removal") : null,
    unit.reservations.length ? null : make("p", "faint", "not reserved"),
    unit.elements ? [group(["transport", "drive", "mailslot"]), group(["slot"])] : null);
  return markHeld(node, unit.reservations.find((each) => each.kind !== "elements"));
}

function drawSession(host) {
  const facts = [shortName(host.initiator), `ID ${host.scsi_id ?? "none"}`, host.port > 1 && `port ${host.port}`, host.silent && "silent", host.asked_to_log_out && "asked to log out"];
  const node = chip(host.initiator, facts.filter(Boolean).join(" · "));
  node.classList.toggle("silent", Boolean(host.silent));
  return node;
}

function hex(number, digits) {
  return `${number.toString(16).toUpperCase().padStart(digits, "0")}h`;
}

function drawFault({ id, fired, ...keys }) {
  const settings = Object.entries(keys).map(([key, value]) => `${key} ${key === "opcode" && Number.isInteger(value) ? hex(value, 2) : value}`);
  return make("p", "fault", `Fault ${id}: ${settings.join(", ")}; it has struck ${fired} time(s)`);
}

function drawStatus(status) {
  const text = JSON.stringify(status);
  if (text === drawn) return;
  drawn = text;
  const faults = status.faults.map(drawFault);
  const pauses = status.pauses.map((pause) => make("p", "fault", `Pause ${pause.id} ${pause.held ? "holds" : "waits for"} ${pause.phase ? "the reply to " : ""}${pause.held ?? "a command"} from ${pause.initiator}${pause.port ? ` through port ${pause.port}` : ""}`));
  const ports = status.ports.map((port) => make("span", port.up ? "faint" : "fault", `Port ${port.port}: ${port.address}${port.up ? "" : " is down"}`));
  const silences = (status.silences ?? []).map((each) => make("p", "fault", `Silent: ${each.initiator ?? "every host"} on ${each.port ? `port ${each.port}` : "every port"}, ${each.connections} connection(s)`));
  const hazards = status.hazards.slice(-2).map((event) => make("div", "hazard", warn(event).slice(0, 1)));
  severalTargets = status.targets.length > 1;
  document.getElementById("targets").replaceChildren(make("p", "ports", ports), ...silences, ...faults, ...pauses, ...hazards, ...status.targets.map((target) => make("section", "target",
    make("h2", "", target.name),
    target.hosts.length
      ? folded(target.name, "sessions", target.hosts.map(drawSession))
      : make("p", "faint", "No host is logged in."),
    target.luns.length
      ? make("div", "units", target.luns.map((unit) => drawUnit(unit, target)))
      : make("p", "faint", "This target has no LUN."))));
}

function clock(time) {
  return new Date(time).toLocaleTimeString([], { hour12: false });
}

function explain(event) {
  const holds = event.holders.length > 1 ? "hold" : "holds";
  return [
    make("p", "", make("b", "", "RESERVATION CONFLICT"), ` for ${event.command} from `, chips([event]), `on ${place(event)}`),
    event.held ? make("p", "", chips(event.holders, " ", event.holder_count), `${holds} ${event.held}, since ${clock(event.since)}`) : null,
    make("p", "faint", `Why: ${event.reason}.`),
    event.only_isid_differs ? make("p", "faint", "The two differ only by ISID: this host has logged in again.") : null,
    event.holder_on_another_path ? make("p", "faint", "This host is the holder, but through another target port.") : null,
  ];
}

function warn(event) {
  const precursors = event.earlier.map((each) => make("p", "faint", each.initiator ? [chip(each.initiator), " "] : null, each.what));
  const harm = withShortNames(event.harm, event.hosts);
  return [make("p", "", make("b", "", `HAZARD ${event.rule}`), ` on ${place(event)}: ${harm}`), ...precursors];
}

function retell(event) {
  if (!event.initiator) return [withShortNames(event.message, event.hosts)];
  const parts = event.message.split(`${event.initiator} (ISID ${event.isid}${event.port > 1 ? `, port ${event.port}` : ""})`);
  return parts.flatMap((part, n) => (n ? [...chips([event], ""), part] : [part]));
}

function drawEvents(events) {
  const timeline = document.getElementById("timeline");
  for (const event of events.slice(-SHOWN)) {
    const body = make("div", "", ({ conflict: explain, hazard: warn }[event.kind] ?? retell)(event));
    timeline.prepend(make("li", event.kind, make("time", "", clock(event.time)), body));
  }
  while (timeline.children.length > SHOWN) timeline.lastChild.remove();
}

async function get(route) {
  const response = await fetch(`v1/${route}`, { headers: token ? { Authorization: `Bearer ${token}` } : {} });
  document.getElementById("unlock").hidden = response.status !== 401;
  if (!response.ok) throw new Error(response.status === 401 ? "locked" : (await response.json()).error);
  return response.json();
}

function showState(text) {
  const state = document.getElementById("state");
  state.textContent = text;
  state.className = text === "live" ? "live" : "";
}

async function follow() {
  for (;;) {
    try {
      drawStatus(await get("status"));
      showState("live");
      // Positions change without an event, so the wait is short.
      const news = await get(`events?after=${lastId}&wait=1`);
      lastId = news.last_id;
      drawEvents(news.events);
    } catch (error) {
      showState(error instanceof TypeError ? "the target is not answering" : error.message);
    }
    await new Promise((resolve) => setTimeout(resolve, PAUSE));
  }
}

document.getElementById("unlock").addEventListener("submit", (event) => {
  event.preventDefault();
  token = event.target.token.value;
  sessionStorage.setItem("token", token);
});
follow();
