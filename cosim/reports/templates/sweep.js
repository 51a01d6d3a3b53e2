"use strict";
const { keys, results, unmet, colours } = JSON.parse(document.getElementById("data").textContent);
const MOST_LEVELS = 40;
for (const key of keys) {
  key.numeric = key.values.every((value) => typeof value === "number");
  key.levels = [...new Set(key.values)];
  if (key.numeric) key.levels.sort((a, b) => a - b);
}

function choice(name, options, chosen = 0) {
  const label = document.createElement("label"), select = document.createElement("select");
  select.append(...options.map((option) => new Option(option)));
  select.selectedIndex = chosen;
  select.onchange = redraw;
  label.append(`${name} `, select);
  document.getElementById("choices").append(label);
  return select;
}

function plain(level) {
  return String(level).replaceAll("&#123;", "{").replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&");
}

const few = keys.filter((key) => keys.length > 1 && key.levels.length > 1 && key.levels.length <= colours.length);
const usual = few.find((key) => key.name === "controller") ?? few.findLast((key) => key.name !== "home");
const result = choice("Result", results.map((each) => each.name));
const colouring = choice("Colour by", ["nothing", ...few.map((key) => key.name)], few.indexOf(usual) + 1);
const filters = keys
  .filter((key) => keys.length > 1 && key.levels.length > 1 && key.levels.length <= MOST_LEVELS)
  .map((key) => [key, choice(key.name, ["all", ...key.levels.map(plain)])]);

function panel(key, rows, shown, by) {
  const groups = by ? by.levels.map((level) => rows.filter((row) => by.values[row] === level)) : [rows];
  const repeats = groups.some((group) => new Set(group.map((row) => key.values[row])).size < group.length);
  const scattered = key.levels.length > MOST_LEVELS || (key.numeric && repeats && key.levels.length > 12);
  const boxes = repeats && !scattered, alone = keys.filter((other) => other.levels.length > 1).length <= (by ? 2 : 1);
  const data = groups.map((group, i) => {
    if (key.numeric) group = group.toSorted((a, b) => key.values[a] - key.values[b]);
    const look = boxes
      ? { type: "box", boxpoints: false, line: { width: 1.4 } }
      : key.numeric || scattered
        ? { mode: key.numeric && !repeats && (alone || !scattered) ? "lines+markers" : "markers" }
        : { type: "bar" };
    const x = group.map((row) => key.values[row]), y = group.map((row) => shown.values[row]);
    const marker = { color: colours[i], size: 5 };
    if (!boxes && group.some((row) => unmet[row])) {
      marker.symbol = group.map((row) => (unmet[row] ? "x" : "circle"));
      marker.size = group.map((row) => (unmet[row] ? 9 : 6));
      marker.pattern = { shape: group.map((row) => (unmet[row] ? "/" : "")) };
      marker.line = { width: 0 };
    }
    return { x, y, name: by ? String(by.levels[i]) : "", marker, ...look };
  });
  const categories = { type: "category", categoryorder: "array", categoryarray: key.levels.filter((level) => rows.some((row) => key.values[row] === level)) };
  const layout = {
    xaxis: { title: { text: key.label }, ...(key.numeric && !boxes ? {} : categories) },
    yaxis: { title: { text: shown.label } },
    boxmode: by ? "group" : "overlay",
    showlegend: Boolean(by),
    legend: { title: { text: by?.label } },
  };
  return { data, layout };
}

function redraw() {
  const fixed = filters.filter(([, select]) => select.selectedIndex > 0);
  const rows = [...keys[0].values.keys()].filter((row) =>
    fixed.every(([key, select]) => key.values[row] === key.levels[select.selectedIndex - 1]));
  const free = keys.filter((key) => !fixed.some(([other]) => other === key) && key.levels.length > 1);
  const chosen = few[colouring.selectedIndex - 1], by = free.length > 1 && free.includes(chosen) ? chosen : null;
  const panels = document.getElementById("panels"), shown = results[result.selectedIndex];
  for (const old of panels.children) erase(old);
  const wanted = !shown ? [] : free.length ? free.filter((key) => key !== by) : keys.slice(0, 1);
  panels.replaceChildren(...wanted.map(() => Object.assign(document.createElement("div"), { className: "figure" })));
  const figures = wanted.map((key) => panel(key, rows, shown, by));
  document.getElementById("boxes").hidden = !figures.some((figure) => figure.data[0].type === "box");
  return Promise.all(figures.map((figure, i) => draw(panels.children[i], figure)));
}

redraw();
