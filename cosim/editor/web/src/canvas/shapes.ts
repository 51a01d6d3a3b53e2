// The picture as the server draws it. Its package `cosim.drawing` holds all shapes, layout and routing.

import type { Box, Point, Port } from "../types";

export const GRID = 10;
export const snapped = (value: number) => Math.round(value / GRID) * GRID;

/** One element of SVG. */
export type Mark = [tag: string, classes: string, attributes: Record<string, number | string>, text: string];

export interface Pin {
  port: Port;
  at: Point;
  /** The step that leads away from its shape. */
  side: Point;
  isWired: boolean;
}

export interface Shape {
  id: string;
  /** A note has none. */
  box?: Box;
  x: number;
  y: number;
  width: number;
  height: number;
  /** The room that it takes with its name, from its top left corner. */
  extent: [left: number, top: number, right: number, bottom: number];
  isFlipped: boolean;
  isUnfolded: boolean;
  classes: string;
  marks: Mark[];
  inputs: Pin[];
  outputs: Pin[];
}

export interface Route {
  points: Point[];
  classes: string;
  marks: Mark[];
  help: string;
  label: string;
  /** The user has given it its corners. */
  isMoved: boolean;
}

export interface Drawing {
  shapes: Shape[];
  routes: Record<string, Route>;
  legend: { entries: [classes: string, marks: Mark[]][]; width: number };
  style: string;
}
