"use strict";
const figures = JSON.parse(document.getElementById("figures").textContent);
const paintings = new Map(); // for each plot, the places in it that hold a colour of the theme

// Plotly knows nothing of CSS, so the browser is asked what a colour such as var(--blue) now is.
function resolved(colour) {
  const probe = document.head;
  probe.style.color = colour;
  const computed = getComputedStyle(probe).color;
  if (!computed.startsWith("color(")) return computed;
  const [red, green, blue, alpha = 1] = computed.match(/[\d.]+/g).map(Number);
  return `rgba(${[red, green, blue].map((share) => Math.round(255 * share))},${alpha})`;
}

function* colourPlaces(holder, holdsColours = false) {
  if (ArrayBuffer.isView(holder) || (Array.isArray(holder) && !holdsColours && typeof holder[0] !== "object")) return;
  for (const [key, value] of Object.entries(holder)) {
    const isColour = /color(scale|way)?$/.test(key) || (holdsColours && Array.isArray(holder));
    if (value && typeof value === "object") yield* colourPlaces(value, isColour);
    else if (isColour && String(value).includes("var(--")) yield [holder, key, value];
  }
}

function paint(element) {
  for (const [holder, key, colour] of paintings.get(element)) holder[key] = resolved(colour);
}

function repaint() {
  for (const element of paintings.keys()) {
    paint(element);
    Plotly.redraw(element);
    Plotly.relayout(element, { autosize: true });
  }
}

function usualLayout() {
  const axis = {
    gridcolor: "var(--hover)",
    zerolinecolor: "color-mix(in srgb, var(--grey) 55%, transparent)",
    automargin: true,
    exponentformat: "power",
    minexponent: 5,
    separatethousands: true,
  };
  return {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "var(--ink)" },
    paper_bgcolor: "var(--ground)",
    plot_bgcolor: "var(--ground)",
    margin: { l: 60, r: 32, t: 30, b: 40 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    modebar: { orientation: "v" },  // in the margin, where it covers no legend
    hoverlabel: { namelength: -1 },
    xaxis: axis,
    yaxis: axis,
  };
}

function draw(element, figure) {
  const layout = { template: { layout: usualLayout() }, ...figure.layout };
  const options = { responsive: true, displaylogo: false, displayModeBar: figure.toolbar ?? "hover", modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
  paintings.set(element, [...colourPlaces([figure.data, layout])]);
  paint(element);
  return Plotly.react(element, figure.data, layout, options);
}

function erase(element) {
  paintings.delete(element);
  Plotly.purge(element);
}

matchMedia("(prefers-color-scheme: dark)").addEventListener("change", repaint);
for (const kind of ["beforeprint", "afterprint"]) {
  addEventListener(kind, () => {
    document.documentElement.classList.toggle("printing", kind === "beforeprint");
    repaint();
  });
}

const drawn = Promise.all(Object.entries(figures).map(([id, figure]) => draw(document.getElementById(id), figure)));
