// The scene as React Flow's nodes and edges. One that has not changed stays the same object, and is not drawn again.

import { type Edge, type EdgeProps, Handle, type Node, type NodeProps, Position } from "@xyflow/react";
import { memo, type PointerEvent, useState } from "react";
import type { Store } from "../store";
import type { Point, State } from "../types";
import { route } from "./arranging";
import { bent, pathOf, withPoints } from "./bending";
import { Marks } from "./Marks";
import type { Scene } from "./scene";
import type { Pin, Shape } from "./shapes";
import { placeAt } from "./viewport";

type Outline = Pick<Shape, "width" | "height" | "classes" | "marks" | "inputs" | "outputs">;
/** `state` is the class of what is wrong with it, if anything is, and `help` says what. */
export type ShapeNode = Node<{ shape: Outline; state: string; help: string }, "shape">;
export type WireEdge = Edge<{ wire: Scene["wires"][number]; state: string; help: string }, "wire">;

const REACH = 16; // pixels around a port
const LEAST_DRAG = 5; // pixels on the screen

const classes = (...names: (string | false)[]) => names.filter(Boolean).join(" ");

function positionOf({ side: [across, down] }: Pin) {
  if (across) return across < 0 ? Position.Left : Position.Right;
  return down < 0 ? Position.Top : Position.Bottom;
}

/** They lie mostly outside the shape, so that a small one can still be dragged. */
const handlesOf = (shape: Outline) =>
  [...shape.inputs, ...shape.outputs].map((pin, place) => ({
    port: pin.port,
    type: place < shape.inputs.length ? ("target" as const) : ("source" as const),
    position: positionOf(pin),
    x: pin.at[0] + 3 * pin.side[0] - REACH / 2,
    y: pin.at[1] + 3 * pin.side[1] - REACH / 2,
  }));

function ShapeElement({ data: { shape, state, help } }: NodeProps<ShapeNode>) {
  return (
    <>
      <svg width={shape.width} height={shape.height} role="presentation">
        <g className={classes(shape.classes, state)}>
          {help && <title>{help}</title>}
          <Marks marks={shape.marks} />
          {state && (
            <g className="badge" transform={`translate(${shape.width - 1} 1)`}>
              <circle r={7} />
              <text y={4}>!</text>
            </g>
          )}
        </g>
      </svg>
      {handlesOf(shape).map(({ port, type, position, x, y }) => (
        <Handle
          key={type + port.name}
          id={port.name}
          type={type}
          position={position}
          isConnectable={!port.fixed}
          isConnectableStart={!port.fixed}
          isConnectableEnd={!port.fixed}
          style={{ inset: `${y}px auto auto ${x}px`, width: REACH, height: REACH, transform: "none" }}
          title={[port.label, port.unit, port.size > 1 && `${port.size} elements`, port.help]
            .filter(Boolean)
            .join(", ")}
        />
      ))}
    </>
  );
}

/** Each straight stretch of a wire can be dragged sideways. */
function WireElement({ data }: EdgeProps<WireEdge>) {
  const [dragged, setDragged] = useState<Point[]>();
  if (!data) return null;
  const { wire } = data;

  function drag(down: PointerEvent, stretch: number) {
    if (down.button) return;
    const listening = new AbortController();
    let points: Point[] | undefined;
    const follow = ({ clientX, clientY }: MouseEvent) => {
      if (!points && Math.hypot(clientX - down.clientX, clientY - down.clientY) < LEAST_DRAG) return;
      points = bent(wire.points, stretch, placeAt([clientX, clientY]));
      setDragged(points);
    };
    const drop = async ({ type }: Event) => {
      listening.abort();
      if (points && type === "pointerup") await route(wire, points);
      setDragged(undefined);
    };
    addEventListener("pointermove", follow, listening);
    for (const type of ["pointerup", "pointercancel"]) addEventListener(type, drop, listening);
  }

  const stretchAt = ({ clientX, clientY }: PointerEvent) => {
    const [x, y] = placeAt([clientX, clientY], false);
    const outside = (at: number, a: number, b: number) =>
      Math.max(0, Math.min(a, b) - at, at - Math.max(a, b));
    const distances = wire.points.slice(1).map((to, stretch) => {
      const from = wire.points[stretch] ?? to;
      return outside(x, from[0], to[0]) + outside(y, from[1], to[1]);
    });
    return distances.indexOf(Math.min(...distances));
  };

  const shown = dragged ? withPoints(wire, dragged) : wire;
  return (
    <>
      <title>{data.help}</title>
      <g className={classes(wire.classes, data.state)}>
        <Marks marks={shown.marks} />
      </g>
      <path
        className="reach"
        d={pathOf(shown.points)}
        onPointerDown={(down) => drag(down, stretchAt(down))}
      />
    </>
  );
}

export const NODE_TYPES = { shape: memo(ShapeElement) };
export const EDGE_TYPES = { wire: memo(WireElement) };

function keeper<Element>() {
  let kept = new Map<string, Element>();
  return (elements: Element[]) => {
    const before = kept;
    kept = new Map(elements.map((element) => [JSON.stringify(element), element]));
    for (const [key, element] of kept) kept.set(key, before.get(key) ?? element);
    return [...kept.values()];
  };
}

const [keptNodes, keptEdges] = [keeper<ShapeNode>(), keeper<WireEdge>()];
type Highlights = Pick<Store, "selected" | "plotted"> & Pick<State, "problems" | "warnings">;

export function elementsOf(scene: Scene, { selected, plotted, problems, warnings }: Highlights) {
  const chosen = new Set(selected);
  const nodes = scene.shapes.map(({ id, x, y, box, ...shape }): ShapeNode => {
    const size = { width: shape.width, height: shape.height };
    const faults = problems.filter((problem) => problem.box === id && !problem.wires.length);
    const cautions = warnings.filter((warning) => warning.box === id);
    return {
      id,
      type: "shape",
      position: { x, y },
      ...size,
      measured: size,
      selected: chosen.has(id),
      ariaLabel: box?.name ?? "note",
      data: {
        shape,
        state: faults.length ? "faulty" : cautions.length ? "warned" : "",
        help: [...faults, ...cautions].map((each) => each.text).join("\n") || (box?.type ?? ""),
      },
      handles: handlesOf(shape).map(({ port, ...at }) => ({
        ...at,
        id: port.name,
        width: REACH,
        height: REACH,
      })),
    };
  });
  const edges = scene.wires.map((wire): WireEdge => {
    const own = problems.filter((problem) => problem.wires.includes(wire.id)).map((problem) => problem.text);
    const isPlotted = wire.signals.some((signal) => plotted.includes(signal));
    return {
      id: wire.id,
      type: "wire",
      ...{ source: wire.source, sourceHandle: wire.output, target: wire.target, targetHandle: wire.input },
      selected: chosen.has(wire.id),
      ariaLabel: wire.title,
      data: {
        wire,
        state: classes(own.length > 0 && "faulty", isPlotted && "plotted"),
        help: [wire.help, ...own].join("\n"),
      },
    };
  });
  return { nodes: keptNodes(nodes), edges: keptEdges(edges) };
}
