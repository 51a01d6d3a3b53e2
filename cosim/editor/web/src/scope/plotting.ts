// What the plots against time and against a signal have in common.

import { useEffect, useRef, useSyncExternalStore } from "react";
import uPlot from "uplot";
import type { Trace } from "../types";

export interface Line extends Trace {
  colour: string;
  isPrevious: boolean;
}
export type Span = [from: number, to: number];
export type Options = Omit<uPlot.Options, "width" | "height">;

export const FONT = "11px system-ui";
export const CURSOR_NAMES = ["A", "B"];

export const number = (value: number | null | undefined) =>
  value === null || value === undefined ? "–" : String(Number(value.toPrecision(6)));

export const labelOf = (line: Line) => line.name + (line.isPrevious ? ", before" : "");
export const strokeOf = (line: Line) => line.colour + (line.isPrevious ? "70" : "");
export const inkOf = (isDark: boolean) => (isDark ? "#e4e8ee" : "#1c2330");

/** A zone that the browser knows. */
export function knownZone(zone: string) {
  try {
    return new Intl.DateTimeFormat("en", { timeZone: zone.replace(/^UTC(?=[+-])/, "") }).resolvedOptions()
      .timeZone;
  } catch {
    return "UTC";
  }
}

export function axisOf(isDark: boolean): uPlot.Axis {
  const faint = { stroke: isDark ? "#2c3440" : "#e6e9ef", width: 1 };
  return {
    stroke: isDark ? "#a5afbd" : "#5f6b7c",
    grid: faint,
    ticks: { ...faint, size: 4 },
    font: FONT,
    labelSize: 16,
    labelFont: FONT,
    values: (_, ticks) => ticks.map(number),
  };
}

export const valueAxisOf = (unit: string, isDark: boolean): uPlot.Axis => ({
  ...axisOf(isDark),
  size: 56,
  space: 20,
  label: unit,
});

/** Draws over a plot, in the pixels of the page. */
export function drawOver(plot: uPlot, ink: string, draw: (pen: CanvasRenderingContext2D) => void) {
  const pen = plot.ctx;
  pen.save();
  pen.translate(plot.bbox.left, plot.bbox.top);
  pen.scale(uPlot.pxRatio, uPlot.pxRatio);
  pen.setLineDash([]);
  Object.assign(pen, { strokeStyle: ink, fillStyle: ink, lineWidth: 1, font: `600 ${FONT}` });
  Object.assign(pen, { textAlign: "left", textBaseline: "top" });
  draw(pen);
  pen.restore();
}

const darkness = matchMedia("(prefers-color-scheme: dark)");
const onTheme = (changed: () => void) => {
  darkness.addEventListener("change", changed);
  return () => darkness.removeEventListener("change", changed);
};

/** A plot that fills its element. It is made anew only when its `looks` change, and is filled after each render. */
export function usePlot(
  looks: unknown,
  optionsOf: (isDark: boolean) => Options,
  fill: (plot: uPlot) => void,
) {
  const [element, plot] = [useRef<HTMLDivElement>(null), useRef<uPlot>(null)];
  const isDark = useSyncExternalStore(onTheme, () => darkness.matches);
  // biome-ignore lint/correctness/useExhaustiveDependencies: the looks stand for the options
  useEffect(() => {
    const holder = element.current;
    if (!holder) return;
    const options = { ...optionsOf(isDark), width: holder.clientWidth, height: holder.clientHeight - 16 };
    const empty = options.mode === 2 ? options.series.map((_, place) => (place ? [[], []] : null)) : [];
    const made = new uPlot(options, empty as unknown as uPlot.AlignedData, holder);
    const legend = holder.querySelector(".u-legend");
    const observer = new ResizeObserver(() => {
      const height = Math.max(40, holder.clientHeight - (legend?.clientHeight ?? 0));
      made.setSize({ width: holder.clientWidth, height });
    });
    for (const each of [holder, legend]) if (each) observer.observe(each);
    plot.current = made;
    return () => {
      observer.disconnect();
      made.destroy();
    };
  }, [JSON.stringify(looks), isDark]);
  useEffect(() => {
    const made = plot.current;
    made?.batch(() => fill(made));
  });
  return element;
}
