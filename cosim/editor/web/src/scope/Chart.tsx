import { useRef } from "react";
import uPlot from "uplot";
import {
  axisOf,
  CURSOR_NAMES,
  drawOver,
  inkOf,
  knownZone,
  type Line,
  labelOf,
  number,
  type Options,
  type Span,
  strokeOf,
  usePlot,
  valueAxisOf,
} from "./plotting";

interface Props {
  lines: Line[];
  unit: string;
  /** Of a run with dates. */
  zone: string | null;
  span: Span;
  /** Only the lowest plot has labels for the time. */
  isLowest: boolean;
  /** The times of the cursors. */
  cursors: number[];
  onClick: (time: number) => void;
  onDoubleClick: () => void;
  onSpan: (span: Span) => void;
}

const MANY = 600; // points, from which on a line is thin

/** For each spacing of ticks: the usual label, and those at a new year, month, day and so on. */
const DATES = [
  [365 * 86400, "{YYYY}", null, null, null, null, null, null, 0],
  [28 * 86400, "{MMM}", "{YYYY}", null, null, null, null, null, 0],
  [86400, "{D} {MMM}", null, null, null, null, null, null, 0],
  [60, "{HH}:{mm}", "{D} {MMM}", null, "{D} {MMM}", null, null, null, 0],
  [0.001, "{HH}:{mm}:{ss}", null, null, null, null, null, null, 0],
];

/** What is left of a sum by rounding is shown as 0. */
function withoutNoise(value: number | null, { scales }: uPlot) {
  const peak = Math.max(Math.abs(scales.y?.min ?? 0), Math.abs(scales.y?.max ?? 0));
  return value && Math.abs(value) < 1e-14 * peak ? 0 : value;
}

function timeAxisOf({ zone, isLowest }: Props, isDark: boolean): uPlot.Axis {
  const axis = { ...axisOf(isDark), space: 70 };
  if (!isLowest) return { ...axis, size: 5, values: (_, ticks) => ticks.map(() => "") };
  return { ...axis, size: 22, values: zone ? DATES : (_, ticks) => ticks.map((tick) => `${number(tick)} s`) };
}

function drawCursors(plot: uPlot, { cursors, span }: Props, isDark: boolean) {
  drawOver(plot, inkOf(isDark), (pen) => {
    for (const [place, time] of cursors.entries()) {
      if (time < span[0] || time > span[1]) continue;
      const x = Math.round(plot.valToPos(time, "x"));
      pen.fillRect(x, 0, 1, plot.over.clientHeight);
      pen.fillText(CURSOR_NAMES[place] ?? "", x + 4, 0);
    }
  });
}

/** `latest` gives the props at the time of an event. */
function optionsOf(latest: () => Props, isDark: boolean): Options {
  const { lines, unit, zone } = latest();
  const timeZone = zone && knownZone(zone);
  const time = zone ? { label: "time", value: "{YYYY}-{MM}-{DD} {HH}:{mm}:{ss}" } : { label: "time, s" };
  return {
    padding: [4, 18, 0, 0],
    scales: { x: { time: Boolean(zone), auto: false } },
    ...(timeZone && { tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), timeZone) }),
    axes: [timeAxisOf(latest(), isDark), valueAxisOf(unit, isDark)],
    series: [
      { value: (_, value) => number(value), class: "time", ...time },
      ...lines.map(
        (line): uPlot.Series => ({
          label: labelOf(line),
          stroke: strokeOf(line),
          width: zone && line.x.length > MANY ? 1 : 1.6,
          dash: line.isPrevious && line.x.length < MANY ? [5, 4] : undefined,
          paths: line.held ? uPlot.paths.stepped?.({ align: 1 }) : undefined,
          points: { show: false },
          value: (plot, value, _series, place) => (place === null ? "" : number(withoutNoise(value, plot))),
        }),
      ),
    ],
    cursor: {
      y: false,
      sync: { key: "scope", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
      drag: { x: true, setScale: false },
      // Each line has points of its own, so it shows its last one.
      dataIdx: (plot, series, place) => {
        while (place > 0 && plot.data[series]?.[place] === undefined) place--;
        return place;
      },
      bind: { dblclick: () => null },
    },
    hooks: {
      init: [
        (plot) =>
          plot.over.addEventListener("click", ({ detail, offsetX }) => {
            if (detail === 1) latest().onClick(plot.posToVal(offsetX, "x"));
            if (detail === 2) latest().onDoubleClick();
          }),
      ],
      draw: [(plot) => drawCursors(plot, latest(), isDark)],
      setSelect: [
        (plot) => {
          const { left, width } = plot.select;
          if (width > 2) latest().onSpan([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
          plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
        },
      ],
    },
  };
}

/** Signals of one quantity, against time. */
export function Chart(props: Props) {
  const { lines, unit, zone, isLowest, span } = props;
  const latest = useRef(props);
  latest.current = props;
  const element = usePlot(
    [zone, isLowest, lines.map((line) => [labelOf(line), line.colour, line.held, line.x.length > MANY])],
    (isDark) => optionsOf(() => latest.current, isDark),
    (plot) => {
      plot.setData(uPlot.join(lines.map((line) => [line.x, line.y])), false);
      plot.setScale("x", { min: span[0], max: span[1] });
    },
  );
  return <div className={isLowest ? "chart lowest" : "chart"} data-unit={unit} ref={element} />;
}
