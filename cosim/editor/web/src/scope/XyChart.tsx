import { useRef } from "react";
import uPlot from "uplot";
import type { Readings } from "./Cursors";
import {
  axisOf,
  CURSOR_NAMES,
  drawOver,
  inkOf,
  type Line,
  labelOf,
  type Options,
  strokeOf,
  usePlot,
  valueAxisOf,
} from "./plotting";

interface Props {
  lines: Line[];
  unit: string;
  /** The signal along the horizontal axis. */
  against: Line;
  readings: Readings | undefined;
}

const FACETS = [
  { scale: "x", auto: true },
  { scale: "y", auto: true },
];

/** The points in the order of time. Where some were left out, lines between the others would mislead. */
function pathOf(plot: uPlot, { x, y, isWhole }: Line): uPlot.Series.Paths {
  const path = new Path2D();
  let isDown = false;
  for (const [place, across] of x.entries()) {
    const up = y[place] ?? null;
    if (across !== null && up !== null) {
      const [left, top] = [plot.valToPos(across, "x", true), plot.valToPos(up, "y", true)];
      if (!isWhole) path.rect(left, top, 0.5, 0.5);
      else path[isDown ? "lineTo" : "moveTo"](left, top);
    }
    isDown = across !== null && up !== null;
  }
  return { stroke: path };
}

function drawCursors(plot: uPlot, { lines, against, readings }: Props, isDark: boolean) {
  const valuesOf = (name: string) => readings?.rows.find((row) => row.name === name)?.values ?? [];
  drawOver(plot, inkOf(isDark), (pen) => {
    for (const line of lines.filter((each) => !each.isPrevious)) {
      for (const [place, up] of valuesOf(line.name).entries()) {
        const across = valuesOf(against.name)[place] ?? null;
        if (across === null || up === null) continue;
        const [x, y] = [plot.valToPos(across, "x"), plot.valToPos(up, "y")];
        pen.fillRect(x - 2.5, y - 2.5, 5, 5);
        pen.fillText(CURSOR_NAMES[place] ?? "", x + 5, y + 2);
      }
    }
  });
}

function optionsOf(latest: () => Props, isDark: boolean): Options {
  const { lines, unit, against } = latest();
  const range: uPlot.Range.Function = (_, min, max) => uPlot.rangeNum(min ?? 0, max ?? 1, 0.05, true);
  const label = [against.name, against.unit].filter(Boolean).join(", ");
  return {
    mode: 2,
    padding: [4, 18, 0, 0],
    legend: { live: false },
    cursor: { show: false },
    scales: { x: { time: false, range }, y: { range } },
    axes: [{ ...axisOf(isDark), size: 20, space: 56, label }, valueAxisOf(unit, isDark)],
    series: [
      {},
      ...lines.map(
        (line, place): uPlot.Series => ({
          label: labelOf(line),
          stroke: strokeOf(line),
          width: 1.4,
          facets: FACETS,
          points: { show: false },
          paths: (plot) => pathOf(plot, latest().lines[place] ?? line),
        }),
      ),
    ],
    hooks: { draw: [(plot) => drawCursors(plot, latest(), isDark)] },
  };
}

/** Signals of one quantity, against another signal. */
export function XyChart(props: Props) {
  const { lines, unit, against } = props;
  const latest = useRef(props);
  latest.current = props;
  const element = usePlot(
    [against.name, against.unit, lines.map((line) => [labelOf(line), line.colour])],
    (isDark) => optionsOf(() => latest.current, isDark),
    (plot) => plot.setData([null, ...lines.map((line) => [line.x, line.y])] as unknown as uPlot.AlignedData),
  );
  return <div className="chart" data-unit={unit} ref={element} />;
}
