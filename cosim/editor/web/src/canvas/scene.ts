// The diagram as it is drawn: shapes at their places, and the routes of the wires between them.

import { now, type Store } from "../store";
import type { Point, State, Wire } from "../types";
import { arrangeShapes, sortSitePorts } from "./layout";
import { type Route, routesOf } from "./routing";
import { GRID, outlineOf, outlineOfNote, type Shape, snapped, touches } from "./shapes";

export interface Scene {
  shapes: Shape[];
  wires: (Wire & Route)[];
  /** The blocks' steps, the commonest first. Each has a colour. */
  steps: string[];
}

/** Remembers the last result, for as long as its key stays the same. */
function lastOf<Result>() {
  let last: { key: string; result: Result } | undefined;
  return (parts: unknown, make: (before?: Result) => Result) => {
    const key = JSON.stringify(parts);
    if (last?.key !== key) last = { key, result: make(last?.result) };
    return last.result;
  };
}

const lastArrangement = lastOf<Point[]>();
const lastRoutes = lastOf<Map<string, Route>>();
const geometryOf = (shapes: Shape[], wires: Wire[]) => [
  shapes.map((s) => [
    s.id,
    s.x,
    s.y,
    s.width,
    s.height,
    [...s.inputs, ...s.outputs].map((p) => p.port.name + p.y),
  ]),
  wires.map((wire) => [wire.id, wire.source, wire.output]),
];

function placedShapes(state: State, unfolded: string[]) {
  const wired = new Map(
    state.boxes.map((box) => [box.id, { inputs: new Set<string>(), outputs: new Set<string>() }]),
  );
  for (const wire of state.wires) {
    wired.get(wire.source)?.outputs.add(wire.output);
    wired.get(wire.target)?.inputs.add(wire.input);
  }
  const none = { inputs: new Set<string>(), outputs: new Set<string>() };
  const shapes = [
    ...state.boxes.map((box) => outlineOf(box, wired.get(box.id) ?? none, unfolded.includes(box.id))),
    ...Object.entries(state.notes).map(([id, text]) => outlineOfNote(id, text)),
  ].map((outline): Shape => {
    const [x = 0, y = 0] = state.positions[outline.id] ?? [];
    return { ...outline, x: snapped(x), y: snapped(y) };
  });
  const [placed, loose] = [true, false].map((has) => shapes.filter((s) => s.id in state.positions === has));
  if (loose?.length && placed) {
    const places = lastArrangement(geometryOf(loose, state.wires), () => {
      arrangeShapes(loose, state.wires);
      return loose.map(({ x, y }) => [x, y]);
    });
    const left = placed.length && Math.min(...placed.map((shape) => shape.x));
    const top = placed.length && Math.max(...placed.map((shape) => shape.y + shape.height)) + 6 * GRID;
    for (const [i, [x, y]] of places.entries()) Object.assign(loose[i] ?? {}, { x: x + left, y: y + top });
  }
  sortSitePorts(new Map(shapes.map((shape) => [shape.id, shape])), state.wires);
  return shapes;
}

let last: (Pick<Store, "state" | "unfolded" | "moving"> & { resting: Shape[]; scene: Scene }) | undefined;

export function sceneOf({ state, unfolded, moving }: Store): Scene {
  const same = last?.state === state && last.unfolded === unfolded ? last : undefined;
  if (same?.moving === moving) return same.scene;
  const resting = same?.resting ?? (state ? placedShapes(state, unfolded) : []);
  const shapes = resting.map((shape) => {
    const to = moving[shape.id];
    return to ? { ...shape, x: snapped(to[0]), y: snapped(to[1]) } : shape;
  });
  const [wires, isMoving] = [state?.wires ?? [], Object.keys(moving).length > 0];
  const routes = lastRoutes([geometryOf(shapes, wires), isMoving], (before) =>
    routesOf(new Map(shapes.map((shape) => [shape.id, shape])), wires, isMoving ? before : undefined),
  );
  const steps = shapes.flatMap((shape) => shape.box?.step ?? []);
  const count = (step: string) => steps.filter((each) => each === step).length;
  const scene = {
    shapes,
    wires: wires.flatMap((wire) =>
      [routes.get(wire.id) ?? []].flat().map((route) => ({ ...wire, ...route })),
    ),
    steps: [...new Set(steps)].sort((a, b) => count(b) - count(a)),
  };
  last = { state, unfolded, moving, resting, scene };
  return scene;
}

export const currentScene = () => sceneOf(now());

export const positionsOf = (scene: Scene) =>
  Object.fromEntries(scene.shapes.map(({ id, x, y }) => [id, [x, y]]));

/** What keeps every shape where it is, and facing as it does. */
export const placesOf = (scene: Scene) => ({ positions: positionsOf(scene), flipped: [] as string[] });

/** The first place from here downwards where something of this size touches nothing. */
export function freePlace([x, y]: Point, [width, height]: Point = [110, 100]): Point {
  const [area, { shapes }] = [{ x: snapped(x), y: snapped(y), width, height }, currentScene()];
  while (shapes.some((shape) => touches(area, shape, 3 * GRID))) area.y += GRID;
  return [area.x, area.y];
}

export function boundsOf({ shapes, wires }: Pick<Scene, "shapes" | "wires">) {
  const corners = shapes.flatMap(({ x, y, width, height }): Point[] => [
    [x, y],
    [x + width, y + height],
  ]);
  const points = [...corners, ...wires.flatMap((wire) => wire.points)];
  const extent = (axis: 0 | 1, pick: typeof Math.min) =>
    points.reduce((a, p) => pick(a, p[axis]), points[0]?.[axis] ?? 0);
  const [x, y] = [extent(0, Math.min), extent(1, Math.min)];
  return { x, y, width: extent(0, Math.max) - x, height: extent(1, Math.max) - y };
}
