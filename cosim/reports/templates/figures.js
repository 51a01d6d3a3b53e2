"use strict";
const figures = JSON.parse(document.getElementById("figures").textContent);

function draw(element, figure) {
  const axis = { gridcolor: "#eceff3", zerolinecolor: "#c5ccd6", automargin: true };
  const usual = {
    font: { family: getComputedStyle(document.body).fontFamily, size: 12, color: "#1c2330" },
    margin: { l: 60, r: 32, t: 30, b: 40 },
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    modebar: { orientation: "v" },  // in the margin, where it covers no legend
    hoverlabel: { namelength: -1 },
    xaxis: axis,
    yaxis: axis,
  };
  const options = { responsive: true, displaylogo: false, displayModeBar: figure.toolbar ?? "hover", modeBarButtonsToRemove: ["select2d", "lasso2d", "sendChartToCloud"] };
  return Plotly.react(element, figure.data, { template: { layout: usual }, ...figure.layout }, options);
}

const drawn = Promise.all(Object.entries(figures).map(([id, figure]) => draw(document.getElementById(id), figure)));
