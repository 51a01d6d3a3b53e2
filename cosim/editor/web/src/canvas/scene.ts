// The server's picture, with the shapes that are being dragged where the pointer has them.

import { now, type Store } from "../store";
import type { Point, State, Wire } from "../types";
import { stretched, withPoints } from "./bending";
import { GRID, type Route, type Shape, snapped } from "./shapes";

export interface Scene {
  shapes: Shape[];
  wires: (Wire & Route)[];
}

function restingScene(state: State | null): Scene {
  if (!state) return { shapes: [], wires: [] };
  const boxes = new Map(state.boxes.map((box) => [box.id, box]));
  return {
    shapes: state.drawing.shapes.map((shape) => ({ ...shape, box: boxes.get(shape.id) })),
    wires: state.wires.flatMap((wire) => {
      const route = state.drawing.routes[wire.id];
      return route ? [{ ...wire, ...route }] : [];
    }),
  };
}

function movedScene(resting: Scene, moving: Store["moving"]): Scene {
  const shifts = new Map<string, Point>();
  const shapes = resting.shapes.map((shape) => {
    const [x = shape.x, y = shape.y] = moving[shape.id]?.map(snapped) ?? [];
    if (x === shape.x && y === shape.y) return shape;
    shifts.set(shape.id, [x - shape.x, y - shape.y]);
    return { ...shape, x, y };
  });
  const wires = resting.wires.map((wire) => {
    const [start, end] = [shifts.get(wire.source), shifts.get(wire.target)];
    return start || end ? withPoints(wire, stretched(wire.points, start ?? [0, 0], end ?? [0, 0])) : wire;
  });
  return { shapes, wires };
}

let last: (Pick<Store, "state" | "moving"> & { resting: Scene; scene: Scene }) | undefined;

export function sceneOf({ state, moving }: Store): Scene {
  const same = last?.state === state ? last : undefined;
  if (same?.moving === moving) return same.scene;
  const resting = same?.resting ?? restingScene(state);
  last = { state, moving, resting, scene: movedScene(resting, moving) };
  return last.scene;
}

export const currentScene = () => sceneOf(now());

export const positionsOf = (scene: Scene) =>
  Object.fromEntries(scene.shapes.map(({ id, x, y }) => [id, [x, y]]));

/** What keeps every shape where it is, and facing as it does. */
export const placesOf = (scene: Scene) => ({
  positions: positionsOf(scene),
  flipped: scene.shapes.filter((shape) => shape.isFlipped).map((shape) => shape.id),
});

const cornersOf = ({ x, y, extent: [left, top, right, bottom] }: Shape): [Point, Point] => [
  [x + left, y + top],
  [x + right, y + bottom],
];

/** The first place from here downwards where something of this size touches nothing. */
export function freePlace(near: Point, [width, height]: Point = [80, 70]): Point {
  const [taken, gap, x] = [currentScene().shapes.map(cornersOf), 2 * GRID, snapped(near[0])];
  const isTaken = (y: number) =>
    taken.some(
      ([[left, top], [right, bottom]]) =>
        x < right + gap && left < x + width + gap && y < bottom + gap && top < y + height + gap,
    );
  let y = snapped(near[1]);
  while (isTaken(y)) y += GRID;
  return [x, y];
}

export function boundsOf({ shapes, wires }: Scene) {
  const points = [...shapes.flatMap(cornersOf), ...wires.flatMap((wire) => wire.points)];
  const extent = (axis: 0 | 1, pick: typeof Math.min) =>
    points.reduce((a, p) => pick(a, p[axis]), points[0]?.[axis] ?? 0);
  const [x, y] = [extent(0, Math.min), extent(1, Math.min)];
  return { x, y, width: extent(0, Math.max) - x, height: extent(1, Math.max) - y };
}
