"use strict";
const boxes = new Map();
const levels = new Map([...document.querySelectorAll("#diagram > div")].map((level) => [level.dataset.prefix, level]));

function add(parent, tag, words = "") {
  const element = parent.appendChild(document.createElement(tag));
  element.textContent = words;
  return element;
}

function plotChosen() {
  const names = [...boxes].filter(([, box]) => box.checked).map(([name]) => name);
  return stack(document.getElementById("chosen"), names.map((name) => ({ signal: name, name, axis: data.signals[name].unit ?? name })));
}

function showLevel(prefix) {
  for (const level of levels.values()) level.hidden = level !== levels.get(prefix);
  const trail = document.getElementById("levels");
  trail.replaceChildren();
  const names = prefix.split("/").slice(0, -1);
  if (!names.length) return;
  ["Top", ...names].forEach((name, depth) => {
    const to = names.slice(0, depth).map((each) => `${each}/`).join("");
    if (levels.has(to)) Object.assign(add(trail, "button", name), { disabled: to === prefix, onclick: () => showLevel(to) });
  });
}

function showBlock(details, name) {
  if (levels.has(`${name}/`)) return showLevel(`${name}/`);
  if (!data.blocks[name]) return add(details, "p", `This page has no more on ${name}.`);
  const { type, parameters } = data.blocks[name];
  add(details, "h2", name === type ? name : `${name} (${type})`);
  if (!parameters.length) return add(details, "p", "It has no parameters.");
  const table = add(details, "table");
  [["Parameter", "Value", "Unit", ""], ...parameters].forEach((cells, number) => {
    const row = add(table, "tr");
    for (const cell of cells) add(row, number ? "td" : "th", cell);
  });
}

function showWire(details, names) {
  if (!names.some((name) => boxes.has(name))) return add(details, "p", `${names[0]} was not recorded; add it to its block's record.`);
  for (const [name, box] of boxes) box.checked = names.includes(name);
  plotChosen().then(() => document.getElementById("chosen").scrollIntoView({ block: "nearest" }));
}

function choose(event) {
  const part = event.target.closest("[data-block], [data-signals]");
  if (!part || (event.key && event.key !== "Enter")) return;
  for (const other of document.querySelectorAll("#diagram .chosen")) other.classList.remove("chosen");
  part.classList.add("chosen");
  const details = document.getElementById("details");
  details.replaceChildren();
  if (part.dataset.signals) showWire(details, JSON.parse(part.dataset.signals));
  else showBlock(details, part.dataset.block);
}

for (const [name, signal] of Object.entries(data.signals)) {
  const label = add(document.getElementById("picker"), "label");
  boxes.set(name, Object.assign(add(label, "input"), { type: "checkbox", checked: data.chosen.includes(name), onchange: plotChosen }));
  label.append(signal.unit ? ` ${name} [${signal.unit}]` : ` ${name}`);
}
for (const kind of ["click", "keydown"]) document.getElementById("diagram").addEventListener(kind, choose);
for (const picture of document.querySelectorAll("#diagram svg")) {
  picture.style.width = `${1.3 * picture.viewBox.baseVal.width}px`;
  picture.style.minWidth = `${0.8 * picture.viewBox.baseVal.width}px`; // smaller than that, its labels cannot be read
}
const plotted = plotChosen();
