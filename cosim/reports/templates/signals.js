"use strict";
const data = JSON.parse(document.getElementById("data").textContent);
const [timeUnit, timeSize] = data.timeUnit ?? ["s", 1]; // of a run without dates
const stacks = new Set();
let range = null; // of time, which all stacks share

const plain = (words) => words.replace(/[&<>]|%\{/g, (found) => (found === "%{" ? "%&#123;" : `&#${found.charCodeAt(0)};`));
const unpacked = (text, Kind) => new Kind(Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0)).buffer);

function traceOf(line, axis, first, signals = data.signals) {
  const signal = signals[line.signal];
  const scale = signal.dated ? 1000 : 1 / timeSize;
  return {
    name: plain(line.name),
    x: Array.from(unpacked(signal.x, Uint32Array), (x) => (signal.origin + x * signal.resolution) * scale),
    y: unpacked(signal.y, Float32Array).map((y) => y * (line.factor ?? 1)),
    yaxis: `y${axis + 1}`,
    mode: "lines",
    line: { color: line.colour, width: 1.1, shape: signal.held ? "hv" : "linear" },
    // A group's lines share an entry above all rows. Any other line is named beside its own row.
    ...(line.group === undefined ? { legend: `legend${axis ? axis + 1 : ""}` } : { legendgroup: String(line.group) }),
    showlegend: first,
    visible: line.hidden ? "legendonly" : true,
  };
}

const isFirst = (line, lines) => line.group === undefined || lines.find((other) => other.group === line.group) === line;

function layoutOf(element, axes, dated, span, isGrouped = true) {
  const layout = {
    height: 90 + Math.max(260, 150 * axes.length),
    hovermode: "x",
    showlegend: true,
    xaxis: { type: dated ? "date" : "linear", anchor: `y${axes.length}`, title: { text: dated ? "" : `Time, ${timeUnit}` }, ...(span && { range: [...span] }) },
  };
  axes.forEach((name, row) => {
    const domain = [1 - (row + 1) / axes.length, 1 - (row + 0.1) / axes.length];
    // A row that is named after its signal needs no title beside the legend.
    layout[`yaxis${row ? row + 1 : ""}`] = { domain, fixedrange: true, title: { text: Object.hasOwn(data.signals, name) ? "" : plain(name) } };
    const beside = { orientation: "v", x: 1.005, y: domain[1], yanchor: "top", maxheight: domain[1] - domain[0] };
    if (!isGrouped) layout[`legend${row ? row + 1 : ""}`] = beside;
  });
  element.style.height = `${layout.height}px`;
  return layout;
}

// Lines without colours take the palette's anew in each row, and are drawn in the order in which their blocks step.
function coloured(lines) {
  if (lines.some((line) => line.colour)) return lines;
  const ordered = lines.toSorted((a, b) => data.signals[a.signal].place - data.signals[b.signal].place);
  return ordered.map((line) => {
    const turn = ordered.filter((other) => other.axis === line.axis).indexOf(line);
    return { ...line, colour: data.palette[turn % data.palette.length] };
  });
}

// Draws lines above one another on one time axis, with a row for each `axis`.
// With `daily`, those means stand in for the signals while more than 35 days are in view.
async function stack(element, wanted, daily = {}) {
  const lines = coloured(wanted.filter((line) => Object.hasOwn(data.signals, line.signal)));
  element.hidden = !lines.length;
  if (!lines.length) return;
  const axes = [...new Set(lines.map((line) => line.axis))];
  const dated = data.signals[lines[0].signal].dated;
  const layout = layoutOf(element, axes, dated, range, lines[0].group !== undefined);
  const timeOf = (end) => (typeof end === "string" ? Date.parse(end.slice(0, 10)) : end);
  const isWide = () => Object.keys(daily).length > 0 && (!range || timeOf(range[1]) - timeOf(range[0]) > 35 * 86400000);
  const traces = () => lines.map((line) => traceOf(line, axes.indexOf(line.axis), isFirst(line, lines), isWide() ? daily : data.signals));
  let wide = isWide();
  await draw(element, { data: traces(), layout });
  if (stacks.has(element)) return;
  stacks.add(element);
  element.on("plotly_relayout", (change) => {
    if (!Object.keys(change).some((key) => key.startsWith("xaxis."))) return;
    const next = change["xaxis.autorange"] ? null : [...element.layout.xaxis.range];
    const isNews = String(next) !== String(range);
    range = next;
    if (wide !== isWide()) {
      wide = isWide();
      const shown = traces();
      Plotly.restyle(element, { x: shown.map((t) => t.x), y: shown.map((t) => t.y), "line.shape": shown.map((t) => t.line.shape) });
    }
    if (!isNews) return;
    for (const other of stacks) {
      if (other !== element) Plotly.relayout(other, range ? { "xaxis.range": [...range] } : { "xaxis.autorange": true });
    }
  });
}

const stacked = data.fixed.length ? stack(document.getElementById("fixed"), data.fixed, data.daily) : null;
