// Log out, log on and set numbers, each behind a question that names the session.

import { Refused, call, sessionPath } from "./client.js";
import { $, write } from "./dom.js";

const ACTIONS = {
  logout: {
    verb: "Log out",
    question: (name) => `Log out ${name}?`,
    consequence: () => "The session stays off line until it is logged on again or the engine restarts.",
    body: () => JSON.stringify({ text: $("text").value || null }),
    done: (session) => `${session.name} is logged out.`,
  },
  logon: {
    verb: "Log on",
    question: (name) => `Log on ${name}?`,
    consequence: ({ role }) =>
      `The engine will ${role === "acceptor" ? "accept the peer's next Logon" : "connect and log on"}, within the session's hours.`,
    body: () => "{}",
    done: (session) => `${session.name} may log on.`,
  },
  sequence: {
    verb: "Set numbers",
    question: (name) => `Set the numbers of ${name}?`,
    consequence: () =>
      "An empty box leaves its number alone. Raising next in skips the peer's messages, and lowering it may have " +
      "them handled twice. Lowering next out needs the session off line. Setting both to 1 while logged on resets the peer too.",
    // The digits go in as typed, since a Number would round a long one.
    body: () => `{"next_in": ${$("next-in").value || null}, "next_out": ${$("next-out").value || null}}`,
    done: (session) => `${session.name}: next in ${session.next_in}, next out ${session.next_out}.`,
  },
};

let session = null;
let asked = null;
let toastTimer;

// With null, nothing can be done.
export function offerActions(chosen) {
  session = chosen?.state === "standby" ? null : chosen;
  $("logon").disabled = !session || session.enabled;
  $("logout").disabled = !session || !session.enabled;
  $("sequence").disabled = !session;
}

function ask(name) {
  const action = ACTIONS[name];
  asked = { name, action, path: `${sessionPath(session.name)}/${name}` };
  $("action").reset();
  write($("question"), action.question(session.name));
  write($("consequence"), action.consequence(session));
  write($("confirm"), action.verb);
  write($("cancel"), "Cancel");
  write($("action-error"), "");
  for (const fields of $("action").querySelectorAll("fieldset")) fields.hidden = fields.disabled = fields.id !== `${name}-fields`;
  $("next-in").placeholder = `now ${session.next_in}`;
  $("next-out").placeholder = `now ${session.next_out}`;
  $("confirm").disabled = false;
  $("dialog").showModal();
}

function toast(text) {
  write($("toast"), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => write($("toast"), ""), 8000);
}

export function startActions(refresh) {
  for (const name of Object.keys(ACTIONS)) $(name).addEventListener("click", () => ask(name));
  $("cancel").addEventListener("click", () => $("dialog").close());
  $("action").addEventListener("submit", async (event) => {
    event.preventDefault();
    const mine = asked;
    const stillOpen = () => asked === mine && $("dialog").open;
    $("confirm").disabled = true;
    write($("confirm"), "Working…");
    write($("cancel"), "Close");
    try {
      toast(mine.action.done(await call(mine.path, mine.action.body())));
      if (stillOpen()) $("dialog").close();
    } catch (error) {
      const text = error instanceof Refused ? `Refused: ${error.message}.` : "The engine did not answer. It may have acted: look before you try again.";
      if (!stillOpen()) toast(text);
      else {
        write($("action-error"), text);
        write($("confirm"), mine.action.verb);
        $("confirm").disabled = false;
      }
    }
    await refresh();
    // The button that opened the dialog may be disabled now, which would leave the keyboard nowhere.
    if ($(mine.name).disabled && [document.body, $(mine.name)].includes(document.activeElement)) {
      $(mine.name === "logout" ? "logon" : "logout").focus();
    }
  });
}
