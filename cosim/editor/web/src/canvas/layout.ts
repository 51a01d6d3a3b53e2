// Places boxes that have no position: signals flow to the right, and feedback is left to find its way back.

import { Graph, layout } from "@dagrejs/dagre";
import type { Wire } from "../types";
import { GRID, PITCH, pinOf, type Shape, snapped, touches } from "./shapes";

const GAP = 20; // between boxes above one another

/** All but those that close a loop, as seen from the sources. */
function forwardWires(shapes: Shape[], wires: Wire[]) {
  const leaving = new Map(shapes.map((shape) => [shape.id, [] as Wire[]]));
  const inside = wires.filter((wire) => leaving.has(wire.source) && leaving.has(wire.target));
  for (const wire of inside) leaving.get(wire.source)?.push(wire);
  const fed = new Set(inside.map((wire) => wire.target));
  const [seen, onPath, forward] = [new Set<string>(), new Set<string>(), [] as Wire[]];
  const visit = (id: string) => {
    if (seen.has(id)) return;
    seen.add(id);
    onPath.add(id);
    for (const wire of leaving.get(id) ?? []) {
      if (!onPath.has(wire.target)) forward.push(wire);
      visit(wire.target);
    }
    onPath.delete(id);
  };
  for (const shape of [...shapes.filter((each) => !fed.has(each.id)), ...shapes]) visit(shape.id);
  return forward;
}

/** The ports that a site wires have no order of their own, so they take that which avoids crossings. */
export function sortSitePorts(shapes: Map<string, Shape>, wires: Wire[]) {
  for (const [side, own, name, other] of [
    ["inputs", "target", "input", "source"],
    ["outputs", "source", "output", "target"],
  ] as const) {
    const fixed = wires.filter((wire) => wire.fixed);
    for (const id of new Set(fixed.map((wire) => wire[own]))) {
      const shape = shapes.get(id);
      if (!shape) continue;
      const heightOf = (port: string) => {
        const end = shapes.get(fixed.find((wire) => wire[own] === id && wire[name] === port)?.[other] ?? "");
        return !end || end.box?.type === "tariff" ? 1e9 : end.y; // prices pass below the devices
      };
      const rows = shape[side].map((pin) => pin.y);
      shape[side] = shape[side]
        .toSorted((a, b) => heightOf(a.port.name) - heightOf(b.port.name))
        .map((pin, row) => ({ ...pin, y: rows[row] ?? 0 }));
    }
  }
}

/** Moves each box up or down to make a wire straight, where there is room. */
function straighten(shapes: Map<string, Shape>, wires: Wire[]) {
  const all = [...shapes.values()].sort((a, b) => a.x - b.x || a.y - b.y);
  const drop = (wire: Wire) => {
    const [source, target] = [shapes.get(wire.source), shapes.get(wire.target)];
    if (!source || !target) return 0;
    const level = (shape: Shape, pin?: { y: number }) => shape.y + (pin?.y ?? 0);
    return (
      level(target, pinOf(target.inputs, wire.input)) - level(source, pinOf(source.outputs, wire.output))
    );
  };
  const shift = (shape: Shape, moves: number[]) => {
    const isFree = (by: number) =>
      !all.some((other) => other !== shape && touches({ ...shape, y: shape.y + by }, other, GAP));
    shape.y +=
      moves
        .toSorted((a, b) => Math.abs(a) - Math.abs(b))
        .find((by) => Math.abs(by) <= 4 * PITCH && isFree(by)) ?? 0;
  };
  const into = (shape: Shape) => wires.filter((wire) => wire.target === shape.id);
  for (const shape of all)
    shift(
      shape,
      into(shape).map((wire) => -drop(wire)),
    );
  for (const shape of all.filter((each) => !into(each).length)) {
    shift(shape, wires.filter((wire) => wire.source === shape.id).map(drop));
  }
}

/** Sets the position of each of these shapes. */
export function arrangeShapes(shapes: Shape[], wires: Wire[]) {
  const [forward, graph] = [forwardWires(shapes, wires), new Graph()];
  const busiest = Math.max(0, ...shapes.map((shape) => shape.inputs.filter((pin) => pin.isWired).length));
  graph.setGraph({
    rankdir: "LR",
    nodesep: GAP + GRID / 2,
    ranksep: 40 + GRID * Math.ceil(busiest / 1.5),
    edgesep: GRID,
  });
  // dagre fills a column from the bottom.
  for (const { id, width, height } of shapes.toReversed()) graph.setNode(id, { width, height });
  const row = (wire: Wire) =>
    pinOf(shapes.find((s) => s.id === wire.target)?.inputs ?? [], wire.input)?.y ?? 0;
  for (const wire of forward.toSorted((a, b) => row(b) - row(a))) graph.setEdge(wire.source, wire.target, {});
  layout(graph);
  for (const shape of shapes) {
    const { x, y } = graph.node(shape.id);
    Object.assign(shape, { x: snapped(x - shape.width / 2), y: snapped(y - shape.height / 2) });
  }
  const byId = new Map(shapes.map((shape) => [shape.id, shape]));
  sortSitePorts(byId, wires);
  straighten(byId, forward);
}
