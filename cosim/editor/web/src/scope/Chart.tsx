import { useEffect, useRef, useSyncExternalStore } from "react";
import uPlot from "uplot";
import type { Trace } from "../types";

export interface Line extends Trace {
  colour: string;
  isPrevious: boolean;
}
export type Span = [from: number, to: number];

interface Props {
  lines: Line[];
  unit: string;
  /** Of a run with dates. */
  zone: string | null;
  span: Span;
  onSpan: (span: Span | null) => void;
}

const darkness = matchMedia("(prefers-color-scheme: dark)");
const onTheme = (changed: () => void) => {
  darkness.addEventListener("change", changed);
  return () => darkness.removeEventListener("change", changed);
};
const number = (value: number | null) => (value === null ? "–" : String(Number(value.toPrecision(6))));

function knownZone(zone: string) {
  try {
    return new Intl.DateTimeFormat("en", { timeZone: zone.replace(/^UTC(?=[+-])/, "") }).resolvedOptions()
      .timeZone;
  } catch {
    return "UTC";
  }
}

/** For each spacing of ticks: the usual label, and those at a new year, month, day and so on. */
const DATES = [
  [365 * 86400, "{YYYY}", null, null, null, null, null, null, 0],
  [28 * 86400, "{MMM}", "{YYYY}", null, null, null, null, null, 0],
  [86400, "{D} {MMM}", null, null, null, null, null, null, 0],
  [60, "{HH}:{mm}", "{D} {MMM}", null, "{D} {MMM}", null, null, null, 0],
  [0.001, "{HH}:{mm}:{ss}", null, null, null, null, null, null, 0],
];

function optionsOf(
  { lines, unit, zone }: Props,
  isDark: boolean,
  onSpan: Props["onSpan"],
): Omit<uPlot.Options, "width" | "height"> {
  const faint = { stroke: isDark ? "#2c3440" : "#e6e9ef", width: 1 };
  const axis = {
    stroke: isDark ? "#a5afbd" : "#5f6b7c",
    grid: faint,
    ticks: { ...faint, size: 4 },
    font: "11px system-ui",
  };
  const timeZone = zone && knownZone(zone);
  const time = zone ? { label: "time", value: "{YYYY}-{MM}-{DD} {HH}:{mm}:{ss}" } : { label: "time, s" };
  return {
    padding: [6, 18, 0, 0],
    scales: { x: { time: Boolean(zone), auto: false } },
    ...(timeZone && { tzDate: (seconds) => uPlot.tzDate(new Date(seconds * 1000), timeZone) }),
    axes: [
      {
        ...axis,
        size: 24,
        space: 70,
        values: zone ? DATES : (_, ticks) => ticks.map((tick) => `${number(tick)} s`),
      },
      {
        ...axis,
        size: 56,
        space: 22,
        label: unit,
        labelSize: 16,
        labelFont: "11px system-ui",
        values: (_, ticks) => ticks.map(number),
      },
    ],
    series: [
      { value: (_, value) => number(value), ...time },
      ...lines.map(
        (line): uPlot.Series => ({
          label: line.name + (line.isPrevious ? ", before" : ""),
          stroke: line.colour + (line.isPrevious ? "70" : ""),
          width: zone && line.x.length > 600 ? 1 : 1.6,
          dash: line.isPrevious && line.x.length < 600 ? [5, 4] : undefined,
          paths: line.held ? uPlot.paths.stepped?.({ align: 1 }) : undefined,
          points: { show: false },
          value: (_, value) => number(value ?? null),
        }),
      ),
    ],
    cursor: {
      sync: { key: "scope", filters: { pub: (type) => type === "mousemove" || type === "mouseleave" } },
      drag: { x: true, setScale: false },
      // Each line has points of its own, so it shows its last one.
      dataIdx: (plot, series, place) => {
        while (place > 0 && plot.data[series]?.[place] === undefined) place--;
        return place;
      },
      bind: {
        dblclick: () => () => {
          onSpan(null);
          return null;
        },
      },
    },
    hooks: {
      setSelect: [
        (plot) => {
          const { left, width } = plot.select;
          if (width > 2) onSpan([plot.posToVal(left, "x"), plot.posToVal(left + width, "x")]);
          plot.setSelect({ left: 0, top: 0, width: 0, height: 0 }, false);
        },
      ],
    },
  };
}

export function Chart(props: Props) {
  const [element, plot, latest] = [useRef<HTMLDivElement>(null), useRef<uPlot>(null), useRef(props)];
  const isDark = useSyncExternalStore(onTheme, () => darkness.matches);
  const looks = JSON.stringify([
    props.zone,
    props.lines.map((l) => [l.name, l.colour, l.isPrevious, l.held, l.x.length > 600]),
  ]);
  latest.current = props;
  // biome-ignore lint/correctness/useExhaustiveDependencies: it is made anew only when its looks change
  useEffect(() => {
    const holder = element.current;
    if (!holder) return;
    const options = optionsOf(latest.current, isDark, (span) => latest.current.onSpan(span));
    const made = new uPlot(
      { ...options, width: holder.clientWidth, height: holder.clientHeight - 22 },
      [],
      holder,
    );
    const observer = new ResizeObserver(() => {
      const legend = holder.querySelector(".u-legend")?.clientHeight ?? 0;
      made.setSize({ width: holder.clientWidth, height: Math.max(40, holder.clientHeight - legend - 3) });
    });
    observer.observe(holder);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [looks, isDark]);
  useEffect(() => {
    const [made, [min, max]] = [plot.current, props.span];
    made?.batch(() => {
      made.setData(uPlot.join(props.lines.map((line) => [line.x, line.y])), false);
      made.setScale("x", { min, max });
    });
  });
  return <div className="chart" ref={element} />;
}
