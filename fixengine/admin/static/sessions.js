// The table of sessions, and the facts of the chosen one.

import { chart, shape, sparkline } from "./chart.js";
import { $, Rows, count, element, label, rate, write } from "./dom.js";

export const STATES = {
  logged_on: ["Logged on", "good"],
  recovering: ["Recovering", "warn"],
  logging_on: ["Logging on", "warn"],
  logging_out: ["Logging out", "warn"],
  connecting: ["Connecting", "bad"],
  listening: ["Listening", "info"],
  logged_out: ["Logged out", "idle"],
  out_of_hours: ["Out of hours", "idle"],
  standby: ["Standby", "idle"],
};

function when(time) {
  const today = new Date().toISOString().slice(0, 10) === time.slice(0, 10);
  return `${time.slice(today ? 11 : 0, 19).replace("T", " ")} UTC`;
}

export function sessionRows(choose) {
  return new Rows($("sessions"), {
    key: (session) => session.name,
    choose,
    create: (session) =>
      element(
        "tr",
        "",
        element("td", "", Object.assign(element("button", "plain strong", session.name), { title: session.identity })),
        element("td", "", element("span", "pill")),
        ...[0, 1, 2].map(() => element("td", "number")),
        element("td", "", shape("svg", { class: "spark", "aria-hidden": true })),
        element("td", "", element("span", "quiet"), " ", element("bdi")),
      ),
    update(row, session) {
      const [, state, nextIn, nextOut, rates, spark, last] = row.cells;
      label(state.firstChild, ...STATES[session.state]);
      write(nextIn, session.next_in ?? "–");
      write(nextOut, session.next_out ?? "–");
      write(rates, `${rate(session.rate_in)} / ${rate(session.rate_out)}`);
      sparkline(spark.firstChild, session.history);
      write(last.firstChild, session.last_disconnect ? when(session.last_disconnect.time) : "–");
      write(last.lastChild, session.last_disconnect?.reason ?? "");
      last.title = last.lastChild.textContent;
    },
  });
}

const FACTS = {
  "Next in": (s) => s.next_in ?? "–",
  "Next out": (s) => s.next_out ?? "–",
  "Gaps": (s) => count(s.gaps),
  "Messages in": (s) => count(s.messages_in),
  "Messages out": (s) => count(s.messages_out),
  "Handler queue": (s) => count(s.handler_queue),
  "Rejects in": (s) => count(s.rejects_in),
  "Rejects out": (s) => count(s.rejects_out),
  "Write buffer": (s) => `${count(s.write_buffer)} B`,
  "Last disconnect": ({ last_disconnect: last }) => (last ? `${when(last.time)}: ${last.reason}` : "None since the engine started"),
};
$("facts").append(...Object.keys(FACTS).map((name) => element("div", "", element("dt", "", name), element("dd"))));

let history = null;
new ResizeObserver(() => history && chart($("chart"), history)).observe($("chart"));

export function showSession(session) {
  history = session.history;
  $("detail").hidden = false;
  write($("name"), session.name);
  label($("detail-state"), ...STATES[session.state]);
  const role = session.role === "acceptor" ? "acceptor on" : "initiator to";
  write($("identity"), `${session.identity} · ${role} ${session.addresses.join(", ")}`);
  write($("rate-in"), rate(session.rate_in));
  write($("rate-out"), rate(session.rate_out));
  Object.values(FACTS).forEach((read, index) => write($("facts").children[index].lastChild, read(session)));
  chart($("chart"), history);
}
