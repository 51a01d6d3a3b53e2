// Orthogonal wires, found by A* on the grid. They go around boxes, and only those of one signal share a track.

import type { Point, Wire } from "../types";
import { Heap } from "./heap";
import { GRID, pinOf, type Shape } from "./shapes";

export interface Route {
  points: Point[];
  /** Where it branches off an earlier wire of its signal. */
  joints: Point[];
}

interface Visit {
  x: number;
  y: number;
  heading: number;
  spent: number;
  cost: number;
  before?: Visit;
}

const HEADINGS: Point[] = [
  [1, 0],
  [0, 1],
  [-1, 0],
  [0, -1],
];
const [RIGHT, LEFT] = [0, 2];
const COST = { shared: 0.6, bend: 7, crossing: 7, offside: 0.02, beside: 2, overlap: 60 }; // a free step costs 1
/** How far the estimate of the rest is trusted, and for how many visits. A bolder search is narrower. */
const ATTEMPTS = [
  { boldness: 1.1, visits: 2500 },
  { boldness: 2, visits: 10_000 },
  { boldness: 6, visits: 100_000 },
];
/** A small integer, as those are fast keys. The grid repeats after 160,000 pixels. */
const cell = (x: number, y: number) => ((x & 0x3fff) << 14) | (y & 0x3fff);

/** The fewest bends on the way to a goal that is entered from the left. */
function bendsLeft(across: number, down: number, heading: number) {
  if (heading === RIGHT) return across < 0 ? 4 : down ? 2 : 0;
  if (heading === LEFT) return down ? 2 : 4;
  return across >= 0 && down * (2 - heading) >= 0 ? 1 : 3;
}

class Router {
  private readonly blocked = new Set<number>();
  private readonly beside = new Set<number>();
  /** The signal that passes each cell, across and down. */
  private readonly tracks = [new Map<number, string>(), new Map<number, string>()] as const;
  /** For each signal, the headings in which it leaves each cell, as bits. */
  private readonly arms = new Map<string, Map<number, number>>();

  constructor(shapes: Shape[]) {
    for (const shape of shapes) {
      const [left, top] = [Math.floor(shape.x / GRID), Math.floor(shape.y / GRID)];
      const [right, bottom] = [left + shape.width / GRID, top + shape.height / GRID];
      for (let x = left - 1; x <= right + 1; x++) {
        for (let y = top - 1; y <= bottom + 1; y++) {
          (x < left || x > right || y < top || y > bottom ? this.beside : this.blocked).add(cell(x, y));
        }
      }
    }
  }

  /** Keeps the way to both ports clear of other signals. */
  reserve(signal: string, from: Point, to: Point) {
    for (const away of [1, 2]) {
      this.tracks[0].set(cell(from[0] + away, from[1]), signal).set(cell(to[0] - away, to[1]), signal);
    }
  }

  /** Among equal ways it takes that which bends nearest to the column `bendsAt`. */
  route(signal: string, from: Point, to: Point, bendsAt: number): Route {
    const start: Point = [from[0] + 1, from[1]];
    const goal: Point = [Math.max(to[0] - 2, Math.min(start[0], to[0] - 1)), to[1]];
    let found: Point[] | null = null;
    for (const attempt of ATTEMPTS) found ??= this.search(signal, start, goal, bendsAt, attempt);
    if (!found) return plainRoute(from, to);
    const cells = [from, ...found, ...(goal[0] < to[0] - 1 ? [[to[0] - 1, to[1]] as Point] : []), to];
    const corners = cells.filter(([x, y], i) => {
      const [before, after] = [cells[i - 1], cells[i + 1]];
      return (
        !before || !after || !((before[0] === x && after[0] === x) || (before[1] === y && after[1] === y))
      );
    });
    return { points: corners.map(inPixels), joints: this.occupy(signal, cells).map(inPixels) };
  }

  private occupy(signal: string, cells: Point[]) {
    const arms = this.arms.get(signal) ?? new Map<number, number>();
    this.arms.set(signal, arms);
    return cells.filter(([x, y], i) => {
      const old = arms.get(cell(x, y)) ?? 0;
      let bits = old;
      for (const next of [cells[i - 1], cells[i + 1]]) {
        const heading = HEADINGS.findIndex(([dx, dy]) => next?.[0] === x + dx && next[1] === y + dy);
        if (heading < 0) continue;
        bits |= 1 << heading;
        this.tracks[heading % 2]?.set(cell(x, y), signal);
      }
      arms.set(cell(x, y), bits);
      return old && bits !== old && bits.toString(2).replaceAll("0", "").length > 2;
    });
  }

  private stepCost(signal: string, from: Visit, heading: number, to: number) {
    const isOthers = (track: number, at: number) => (this.tracks[track % 2]?.get(at) ?? signal) !== signal;
    const turns = heading !== from.heading;
    return (
      (this.tracks[heading % 2]?.get(to) === signal ? COST.shared : this.beside.has(to) ? COST.beside : 1) +
      (turns ? COST.bend : 0) +
      (isOthers(heading + 1, to) ? COST.crossing : 0) +
      (isOthers(heading, to) || (turns && isOthers(heading, cell(from.x, from.y))) ? COST.overlap : 0)
    );
  }

  private search(
    signal: string,
    start: Point,
    [goalX, goalY]: Point,
    bendsAt: number,
    { boldness, visits }: (typeof ATTEMPTS)[number],
  ) {
    if (this.blocked.has(cell(goalX, goalY))) return null;
    const [heap, best] = [new Heap<Visit>(), new Map<number, number>()];
    heap.push({ x: start[0], y: start[1], heading: RIGHT, spent: 0, cost: 0 });
    for (let visit = heap.pop(); visit && best.size < visits; visit = heap.pop()) {
      if (visit.x === goalX && visit.y === goalY && visit.heading !== LEFT) {
        const cells: Point[] = [];
        for (let at: Visit | undefined = visit; at; at = at.before) cells.push([at.x, at.y]);
        return cells.reverse();
      }
      if (visit.spent > (best.get(4 * cell(visit.x, visit.y) + visit.heading) ?? Infinity)) continue;
      for (const [heading, [dx, dy]] of HEADINGS.entries()) {
        const [x, y] = [visit.x + dx, visit.y + dy];
        if (heading === (visit.heading + 2) % 4 || this.blocked.has(cell(x, y))) continue;
        const lastBend = x === goalX && y === goalY && heading !== RIGHT ? COST.bend : 0;
        const offside = heading === visit.heading ? 0 : COST.offside * Math.min(Math.abs(x - bendsAt), 30);
        const spent = visit.spent + this.stepCost(signal, visit, heading, cell(x, y)) + lastBend + offside;
        if (spent >= (best.get(4 * cell(x, y) + heading) ?? Infinity)) continue;
        best.set(4 * cell(x, y) + heading, spent);
        const [across, down] = [goalX - x, goalY - y];
        const bends = lastBend ? 0 : bendsLeft(across, down, heading);
        const estimate = boldness * (Math.abs(across) + Math.abs(down) + COST.bend * bends);
        heap.push({ x, y, heading, spent, cost: spent + estimate, before: visit });
      }
    }
    return null;
  }
}

const inPixels = ([x, y]: Point): Point => [x * GRID, y * GRID];

/** Where a port is shut in, as under another box. */
function plainRoute(from: Point, to: Point): Route {
  const [out, into, level] = [from[0] + 1, to[0] - 2, Math.round((from[1] + to[1]) / 2)];
  const points: Point[] = [from, [out, from[1]], [out, level], [into, level], [into, to[1]], to];
  return { points: points.map(inPixels), joints: [] };
}

/** Those of `kept` stay, if their ends have not moved. */
export function routesOf(shapes: Map<string, Shape>, wires: Wire[], kept?: Map<string, Route>) {
  const router = new Router([...shapes.values()]);
  const ends = wires.flatMap((wire) => {
    const [source, target] = [shapes.get(wire.source), shapes.get(wire.target)];
    const [output, input] = [
      pinOf(source?.outputs ?? [], wire.output),
      pinOf(target?.inputs ?? [], wire.input),
    ];
    if (!source || !target || !output || !input) return [];
    const from: Point = [(source.x + source.width) / GRID, (source.y + output.y) / GRID];
    const to: Point = [target.x / GRID, (target.y + input.y) / GRID];
    const length = Math.abs(to[0] - from[0]) / 10 + Math.abs(to[1] - from[1]) + (to[0] < from[0] ? 1000 : 0);
    // Wires that gather bend early, and those that fan out bend late. So the longer ones need not cross them.
    const bendsAt =
      target.inputs.length >= source.outputs.filter((pin) => pin.isWired).length ? from[0] : to[0];
    return [{ bendsAt, id: wire.id, signal: `${wire.source} ${wire.output}`, from, to, length }];
  });
  for (const { signal, from, to } of ends) router.reserve(signal, from, to);
  const routes = new Map<string, Route>();
  for (const { id, signal, from, to, bendsAt } of ends.sort((a, b) => a.length - b.length)) {
    const old = kept?.get(id);
    const stays = old && `${old.points[0]} ${old.points.at(-1)}` === `${inPixels(from)} ${inPixels(to)}`;
    routes.set(id, stays ? old : router.route(signal, from, to, bendsAt));
  }
  return routes;
}
