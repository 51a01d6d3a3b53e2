// How a wire follows the pointer during a drag. The server routes it anew once that ends.

import type { Point } from "../types";
import { GRID, type Route, snapped } from "./shapes";

const STUB = 2 * GRID; // of a wire, which stays at its port

const shifted = ([x, y]: Point, [across, down]: Point): Point => [x + across, y + down];
export const pathOf = (points: Point[]) => `M${points.join("L")}`;

/** A wire as a bare line through other points. */
export const withPoints = <Wire extends Route>(wire: Wire, points: Point[]): Wire => ({
  ...wire,
  points,
  marks: [["path", "line", { d: pathOf(points) }, ""]],
});

/** The corners of a wire whose two ends have moved by so much. */
export function stretched(points: Point[], start: Point, end: Point): Point[] {
  if (String(start) === String(end)) return points.map((point) => shifted(point, start));
  const [first = [0, 0], last = first] = [points[0], points.at(-1)];
  const middle: Point = [(first[0] + last[0]) / 2, first[1]];
  const moved = points.length > 2 ? [...points] : [first, middle, middle, last];
  const follow = (tip: number, corner: number, [across, down]: Point) => {
    const [at = first, next = first] = [moved[tip], moved[corner]];
    const isLevel = at[1] === (points[corner] ?? next)[1];
    moved[corner] = shifted(next, isLevel ? [0, down] : [across, 0]);
    moved[tip] = shifted(at, [across, down]);
  };
  follow(0, 1, start);
  follow(moved.length - 1, moved.length - 2, end);
  return moved;
}

/** The corners of a wire when the stretch after one of them is dragged sideways to a point. */
export function bent(points: Point[], stretch: number, to: Point): Point[] {
  const [from = to, until = to] = points.slice(stretch);
  const isLevel = from[1] === until[1];
  const length = Math.abs(until[0] - from[0]) + Math.abs(until[1] - from[1]);
  const aside = ([x, y]: Point): Point => (isLevel ? [x, snapped(to[1])] : [snapped(to[0]), y]);
  const jog = (tip: Point, other: Point): Point => {
    const share = Math.min(STUB, length / 3) / length;
    return [snapped(tip[0] + share * (other[0] - tip[0])), snapped(tip[1] + share * (other[1] - tip[1]))];
  };
  const [leaving, arriving] = [jog(from, until), jog(until, from)];
  return [
    ...(stretch === 0 ? [from, leaving, aside(leaving)] : [...points.slice(0, stretch), aside(from)]),
    ...(stretch === points.length - 2
      ? [aside(arriving), arriving, until]
      : [aside(until), ...points.slice(stretch + 2)]),
  ];
}
