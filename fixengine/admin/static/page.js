// Polls the engine and keeps the page in step. Only one page of sessions is fetched, however many there are.

import { offerActions, startActions } from "./actions.js";
import { Refused, call, sessionPath, token } from "./client.js";
import { $, count, label, rate, write } from "./dom.js";
import { clearMessages, following, showMessages } from "./messages.js";
import { STATES, sessionRows, showSession } from "./sessions.js";

const POLL = 2000;
const PAGE = 25;
const HEALTH = { ready: ["Serving", "good"], standby: ["Standby", "warn"], store_failing: ["Store failing", "bad"] };

const rows = sessionRows((session) => {
  choose(session);
  refresh();
});
let chosen = null;
let listedAt = null; // The session's message totals when its messages were last fetched.
let offset = 0;
let round = 0; // Only the latest round may touch the page.
let timer;
let heard = null;

function choose(session) {
  if (session?.name === chosen) return;
  chosen = session?.name ?? null;
  listedAt = null;
  rows.mark(chosen);
  clearMessages();
  offerActions(session);
  if (session) showSession(session);
  else $("detail").hidden = true;
}

function banner(text, tone) {
  label($("banner"), text, tone);
  $("banner").hidden = !text;
}

function showStatus(status) {
  heard = new Date();
  $("gate").hidden = true;
  $("main").hidden = $("health").hidden = false;
  $("main").classList.remove("stale");
  $("lock").hidden = !token.get();
  document.title = `${status.name} · fixengine`;
  write($("engine"), status.name);
  label($("health"), ...HEALTH[status.status]);
  const loggedOn = count(status.states.logged_on + status.states.recovering);
  write($("totals"), `${loggedOn} of ${count(status.sessions)} logged on · ${rate(status.rate_in)} in, ${rate(status.rate_out)} out a second`);
  for (const option of $("state").options) {
    if (option.value) write(option, `${STATES[option.value][0]} (${count(status.states[option.value])})`);
  }
  if (status.status === "store_failing") banner(`The store is failing, so nothing is being sent: ${status.store_failure}`, "bad");
  else if (status.status === "standby") banner("This engine is a standby. It takes over when the one that owns the store stops.", "warn");
  else banner("", "idle");
}

function showList({ total, sessions }, status) {
  rows.show(sessions);
  $("no-sessions").hidden = total > 0;
  write($("no-sessions"), status.sessions ? "No session matches." : "This engine has no sessions yet.");
  $("pager").hidden = total <= PAGE;
  write($("range"), `${count(offset + 1)}–${count(offset + sessions.length)} of ${count(total)}`);
  $("previous").disabled = offset === 0;
  $("next").disabled = offset + PAGE >= total;
}

async function update(current) {
  const query = new URLSearchParams({ search: $("search").value, state: $("state").value, offset, limit: PAGE, history: 30 });
  const status = await call("status");
  const list = await call(`sessions?${query}`);
  if (!current()) return;
  if (offset && !list.sessions.length) return turnTo(0);
  showStatus(status);
  showList(list, status);
  if (chosen === null) choose(list.sessions[0] ?? null);
  if (chosen === null) return;
  const session = await call(sessionPath(chosen));
  if (!current()) return;
  showSession(session);
  offerActions(session);
  const totals = `${session.messages_in} ${session.messages_out}`;
  if (totals === listedAt || !following()) return;
  const { messages } = await call(`${sessionPath(chosen)}/messages`);
  if (!current() || !following()) return;
  showMessages(messages);
  listedAt = totals;
}

async function refresh() {
  clearTimeout(timer);
  const mine = ++round;
  const current = () => mine === round;
  try {
    await update(current);
  } catch (error) {
    if (!current()) return;
    if (error.status === 401) return askForToken(token.get() ? "That token is wrong." : "");
    if (error.status === 404) choose(null);
    else showLost(error);
  }
  // A tab that nobody is looking at costs the engine nothing.
  if (current() && !document.hidden) timer = setTimeout(refresh, POLL);
}

function showLost(error) {
  const cause = error instanceof Refused ? `The engine refuses this page: ${error.message}.` : "The connection to the engine is lost.";
  const age = heard ? ` What you see is from ${heard.toISOString().slice(11, 19)} UTC.` : "";
  banner(`${cause}${age} Trying again…`, "bad");
  label($("health"), "No connection", "bad");
  $("main").classList.add("stale");
  listedAt = null;
  offerActions(null);
}

function askForToken(complaint) {
  round++;
  clearTimeout(timer);
  token.forget();
  choose(null);
  rows.show([]);
  banner("", "idle");
  $("dialog").close();
  $("main").hidden = $("health").hidden = $("lock").hidden = true;
  $("gate").hidden = false;
  write($("totals"), "");
  write($("gate-error"), complaint);
  $("token").focus();
}

function turnTo(first) {
  offset = first;
  $("sessions").closest(".scroll").scrollTop = 0;
  refresh();
}

$("state").append(...Object.entries(STATES).map(([state, [text]]) => new Option(text, state)));
$("state").addEventListener("change", () => turnTo(0));
$("search").addEventListener("input", () => turnTo(0));
$("previous").addEventListener("click", () => turnTo(Math.max(0, offset - PAGE)));
$("next").addEventListener("click", () => turnTo(offset + PAGE));
$("follow").addEventListener("change", refresh);
$("lock").addEventListener("click", () => askForToken(""));
$("gate").addEventListener("submit", (event) => {
  event.preventDefault();
  token.set($("token").value.trim());
  $("token").value = "";
  refresh();
});
document.addEventListener("visibilitychange", () => document.hidden || refresh());
startActions(refresh);
refresh();
