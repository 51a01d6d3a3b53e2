// The scene as React Flow's nodes and edges. One that has not changed stays the same object, and is not drawn again.

import { type Edge, type EdgeProps, Handle, type Node, type NodeProps, Position } from "@xyflow/react";
import { memo } from "react";
import type { Store } from "../store";
import { classes, pathOf, ShapeDrawing, stepClass, WireDrawing } from "./Drawing";
import type { Scene } from "./scene";
import type { Outline } from "./shapes";

export type ShapeNode = Node<{ shape: Outline; colour: string; problems: string[] }, "shape">;
export type WireEdge = Edge<{ wire: Scene["wires"][number]; marks: string; help: string }, "wire">;

const REACH = 18; // pixels around a port

const handlesOf = (shape: Outline) => [
  ...shape.inputs.map((pin) => ({ pin, type: "target" as const, position: Position.Left, x: 0 })),
  ...shape.outputs.map((pin) => ({ pin, type: "source" as const, position: Position.Right, x: shape.width })),
];

function ShapeElement({ data }: NodeProps<ShapeNode>) {
  return (
    <>
      <svg width={data.shape.width} height={data.shape.height} role="presentation">
        <ShapeDrawing {...data} />
      </svg>
      {handlesOf(data.shape).map(({ pin: { port, y }, type, position }) => (
        <Handle
          key={type + port.name}
          id={port.name}
          type={type}
          position={position}
          isConnectable={!port.fixed}
          isConnectableStart={!port.fixed}
          isConnectableEnd={!port.fixed}
          style={{ top: y, width: REACH, height: REACH }}
          title={[port.label, port.unit, port.size > 1 && `${port.size} elements`, port.help]
            .filter(Boolean)
            .join(", ")}
        />
      ))}
    </>
  );
}

function WireElement({ data }: EdgeProps<WireEdge>) {
  return (
    data && (
      <>
        <title>{data.help}</title>
        <path className="reach" d={pathOf(data.wire)} />
        <WireDrawing wire={data.wire} marks={data.marks} />
      </>
    )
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
type Marks = Pick<Store, "selected" | "plotted"> & Pick<NonNullable<Store["state"]>, "problems">;

export function elementsOf(scene: Scene, { selected, plotted, problems }: Marks) {
  const chosen = new Set(selected);
  const nodes = scene.shapes.map(({ x, y, ...shape }): ShapeNode => {
    const size = { width: shape.width, height: shape.height };
    const own = problems.filter((problem) => problem.box === shape.id && !problem.wires.length);
    return {
      id: shape.id,
      type: "shape",
      position: { x, y },
      ...size,
      measured: size,
      selected: chosen.has(shape.id),
      ariaLabel: shape.box?.name ?? "note",
      data: {
        shape,
        colour: stepClass(scene.steps, shape.box?.step),
        problems: own.map((each) => each.text),
      },
      handles: handlesOf(shape).map(({ pin, x, ...handle }) => ({
        ...handle,
        ...{ id: pin.port.name, x: x - REACH / 2, y: pin.y - REACH / 2, width: REACH, height: REACH },
      })),
    };
  });
  const edges = scene.wires.map((wire): WireEdge => {
    const own = problems.filter((problem) => problem.wires.includes(wire.id)).map((problem) => problem.text);
    const isPlotted = wire.signals.some((signal) => plotted.includes(signal));
    const facts = [
      wire.title,
      wire.delayed && "delayed by a step",
      wire.loop && "in an algebraic loop",
      ...own,
    ];
    return {
      id: wire.id,
      type: "wire",
      ...{ source: wire.source, sourceHandle: wire.output, target: wire.target, targetHandle: wire.input },
      selected: chosen.has(wire.id),
      ariaLabel: wire.title,
      data: {
        wire,
        marks: classes(own.length > 0 && "faulty", isPlotted && "plotted"),
        help: facts.filter(Boolean).join("\n"),
      },
    };
  });
  return { nodes: keptNodes(nodes), edges: keptEdges(edges) };
}
