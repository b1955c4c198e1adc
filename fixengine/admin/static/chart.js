// Message rates as SVG.

export function shape(tag, attributes = {}, text = "") {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  made.textContent = text;
  return made;
}

const peak = (history) => Math.max(1, ...history.in, ...history.out);
const short = new Intl.NumberFormat("en-US", { notation: "compact", maximumSignificantDigits: 3 });

function curves(history, seconds, top, { left, right, high, low }) {
  const end = history.time.at(-1);
  const xs = history.time.map((time) => Math.max(left, right - ((end - time) / seconds) * (right - left)));
  if (!xs.length) return [];
  const points = (rates) => rates.map((rate, index) => `${xs[index]},${low - (rate / top) * (low - high)}`).join(" ");
  return [
    shape("polygon", { class: "area", points: `${xs[0]},${low} ${points(history.in)} ${right},${low}` }),
    shape("polyline", { class: "line in", points: points(history.in) }),
    shape("polyline", { class: "line out", points: points(history.out) }),
  ];
}

export function sparkline(svg, history) {
  svg.replaceChildren(...curves(history, 60, peak(history), { left: 1, right: 119, high: 2, low: 21 }));
}

export function chart(svg, history) {
  const { width, height } = svg.getBoundingClientRect();
  const box = { left: 40, right: width - 4, high: 8, low: height - 22 };
  const unit = 10 ** Math.floor(Math.log10(peak(history)));
  const top = unit * [1, 2, 3, 4, 6, 8, 10].find((step) => step * unit >= peak(history));
  const span = history.time.length ? history.time.at(-1) - history.time[0] : 0;
  const seconds = [60, 120, 240].find((step) => step >= span) ?? 600;
  const marks = [0, 0.5, 1].flatMap((part) => {
    const y = box.low - part * (box.low - box.high);
    const ago = seconds * (1 - part);
    return [
      shape("line", { class: "grid", x1: box.left, x2: box.right, y1: y, y2: y }),
      shape("text", { x: box.left - 8, y: y + 4, "text-anchor": "end" }, short.format(top * part)),
      shape(
        "text",
        { x: box.left + part * (box.right - box.left), y: height - 4, "text-anchor": ["start", "middle", "end"][part * 2] },
        ago === 0 ? "now" : ago < 60 ? `${ago} s ago` : `${ago / 60} min ago`,
      ),
    ];
  });
  svg.replaceChildren(...marks, ...curves(history, seconds, top, box));
}
