// The chosen session's recent messages, and one of them decoded.

import { $, Rows, element, write } from "./dom.js";

const ENVELOPE = new Set([8, 9, 10, 34, 35, 49, 52, 56]);
const key = (message) => `${message.id} ${message.time}`;
const title = (message) => message.name ?? (message.msg_type === null ? "Garbled" : `Type ${message.msg_type}`);

function gist(message) {
  const fields = message.fields.filter((field) => !ENVELOPE.has(field.tag)).slice(0, 12);
  return message.note ?? fields.map((field) => `${field.tag}=${field.value.slice(0, 80)}`).join("  ");
}

const rows = new Rows($("messages"), {
  key,
  create: (message) =>
    element(
      "tr",
      ["3", "j", null].includes(message.msg_type) ? "trouble" : "",
      element("td", "quiet", message.time.slice(11, 23)),
      element("td", "", element("span", `key ${message.direction}`, message.direction === "in" ? "In" : "Out")),
      element("td", "number", message.seq_num ?? "–"),
      element("td", "", element("button", "plain", title(message))),
      element("td", "quiet code", gist(message)),
    ),
  choose(message) {
    $("follow").checked = false;
    rows.mark(key(message));
    const way = message.direction === "in" ? "received" : "sent";
    write($("decoded-title"), `${title(message)}, ${way} ${message.time.replace("T", " ").replace("Z", " UTC")}`);
    $("decoded").replaceChildren(
      ...(message.note ? [element("p", "note", message.note)] : []),
      fieldList(message.fields),
      element("p", "raw code quiet", message.raw.replaceAll("\x01", "|")),
    );
    $("decoded").scrollTop = 0;
  },
});

function fieldList(fields) {
  return element("ul", "fields", ...fields.map((field) => {
    const value = element("span", "value", element("bdi", "code", field.value));
    if (field.meaning) value.append(" ", element("span", "meaning", field.meaning));
    const name = element("span", "", element("span", "tag quiet code", field.tag ?? ""), " ", field.name ?? "(unknown)");
    return element("li", "", element("div", "field", name, value), ...(field.entries ?? []).map(fieldList));
  }));
}

// A list that moves would take the row from under the keyboard.
export const following = () => $("follow").checked && !$("messages").contains(document.activeElement);

export function showMessages(messages) {
  rows.show(messages);
  $("no-messages").hidden = messages.length > 0;
}

export function clearMessages() {
  rows.show([]);
  rows.mark(null);
  $("follow").checked = true;
  write($("decoded-title"), "Decoded message");
  $("decoded").replaceChildren(element("p", "empty", "Choose a message to see its fields."));
}
