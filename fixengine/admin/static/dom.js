// Building and updating elements. Text only ever becomes a text node; the server's CSP forbids the rest.

export const $ = (id) => document.getElementById(id);

// Control characters and those that reverse the text could make a value pass for another.
const UNSEEN = /[\p{Cc}\u061c\u200b\u200e\u200f\u2028-\u202e\u2066-\u2069]/gu;
const visible = (text) => String(text).replace(UNSEEN, (c) => `\\u${c.charCodeAt(0).toString(16).padStart(4, "0")}`);

export function element(tag, className = "", ...children) {
  const made = document.createElement(tag);
  if (className) made.className = className;
  made.append(...children.map((child) => (child instanceof Node ? child : visible(child))));
  return made;
}

// Unchanged text is left alone, so that it can be selected and is not announced again.
export function write(target, text) {
  if (target.textContent !== visible(text)) target.textContent = visible(text);
}

export function label(target, text, tone) {
  write(target, text);
  target.dataset.tone = tone;
}

export const count = (number) => (number === null ? "–" : number.toLocaleString("en-US"));
export const rate = (number) => number.toLocaleString("en-US", { maximumFractionDigits: number < 10 ? 1 : 0 });

// The rows of a table, of which one may be chosen. They outlive updates, so that focus does too.
// Each has one button; the table is a single tab stop, with arrow keys inside it.
export class Rows {
  #rows = new Map();
  #chosen = null;

  constructor(body, { key, create, update = () => {}, choose }) {
    Object.assign(this, { body, key, create, update });
    body.addEventListener("click", (event) => {
      const row = event.target.closest("tr");
      if (!row) return;
      row.querySelector("button").focus({ preventScroll: true });
      choose(row.item);
    });
    body.addEventListener("keydown", (event) => {
      const row = event.target.closest("tr");
      const targets = { ArrowDown: row.nextSibling, ArrowUp: row.previousSibling, Home: body.firstChild, End: body.lastChild };
      if (!(event.key in targets)) return;
      event.preventDefault();
      targets[event.key]?.querySelector("button").focus();
      targets[event.key]?.click();
    });
  }

  show(items) {
    const rows = new Map(items.map((item) => [this.key(item), this.#rows.get(this.key(item)) ?? this.create(item)]));
    for (const [key, row] of this.#rows) if (!rows.has(key)) row.remove();
    this.#rows = rows;
    items.forEach((item, index) => {
      const row = rows.get(this.key(item));
      row.item = item;
      this.update(row, item);
      if (this.body.children[index] !== row) this.body.insertBefore(row, this.body.children[index] ?? null);
    });
    this.mark(this.#chosen);
  }

  mark(chosen) {
    this.#chosen = chosen;
    const stop = this.#rows.get(chosen) ?? this.body.firstChild;
    for (const [key, row] of this.#rows) {
      row.ariaCurrent = key === chosen ? "true" : null;
      row.querySelector("button").tabIndex = row === stop ? 0 : -1;
    }
  }
}
