// What part of the diagram is in sight, and where the pointer is in it.

import { getViewportForBounds, type ReactFlowInstance } from "@xyflow/react";
import type { Point } from "../types";
import { boundsOf, currentScene } from "./scene";

export const LEAST_ZOOM = 0.01;
type Flow = Pick<ReactFlowInstance, "setViewport" | "screenToFlowPosition">;

export const viewport: {
  flow?: Flow;
  element?: HTMLElement | null;
  pointer?: Point;
  levels?: string;
  isFitted: boolean;
} = {
  isFitted: true, // and so it follows the diagram, until the user takes over
};

export function placeAt([x, y]: Point, snapToGrid = true): Point {
  const place = viewport.flow?.screenToFlowPosition({ x, y }, { snapToGrid }) ?? { x: 0, y: 0 };
  return [place.x, place.y];
}

const frame = () => viewport.element?.getBoundingClientRect() ?? new DOMRect();

/** Near the middle if the pointer is elsewhere. */
export function pointerPlace() {
  const { x, y, width, height } = frame();
  return placeAt(viewport.pointer ?? [x + 0.4 * width, y + 0.3 * height]);
}

/** Shows these shapes, or all. */
export function fit(ids: string[] = []) {
  const [scene, { width, height }] = [currentScene(), frame()];
  const part = ids.length
    ? { shapes: scene.shapes.filter((shape) => ids.includes(shape.id)), wires: [] }
    : scene;
  viewport.isFitted = !ids.length;
  if (!part.shapes.length || !width) return;
  const padding = { x: "14px", top: "12px", bottom: "30px" } as const;
  viewport.flow?.setViewport(getViewportForBounds(boundsOf(part), width, height, LEAST_ZOOM, 1.3, padding));
}

/** Fits the diagram, unless these shapes are in sight already. */
export function reveal(ids: string[]) {
  const { left, top, right, bottom } = frame();
  const [[x0, y0], [x1, y1]] = [placeAt([left, top]), placeAt([right, bottom])];
  const shapes = currentScene().shapes.filter((shape) => ids.includes(shape.id));
  const isInSight = shapes.every(
    (s) => s.x >= x0 && s.y >= y0 && s.x + s.width <= x1 && s.y + s.height <= y1,
  );
  if (!ids.length || !isInSight) fit();
}
