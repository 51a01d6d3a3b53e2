import {
  Background,
  ConnectionLineType,
  type EdgeChange,
  type NodeChange,
  ReactFlow,
  SelectionMode,
} from "@xyflow/react";
import { type DragEvent, useEffect, useMemo } from "react";
import { add, addFmu, connect, connectToBlock, enter, finishMove, focusOn } from "../editing";
import { plot } from "../running";
import { now, update, useStore } from "../store";
import type { Point } from "../types";
import { toggleFolding } from "./arranging";
import { EDGE_TYPES, elementsOf, NODE_TYPES, type ShapeNode, type WireEdge } from "./elements";
import { Legend } from "./Legend";
import { sceneOf } from "./scene";
import { GRID } from "./shapes";
import { fit, LEAST_ZOOM, placeAt, pointerPlace, viewport } from "./viewport";

export const DRAGGED_ITEM = "application/x-cosim-item";
const SNAP: Point = [GRID, GRID];
const PANNING_BUTTONS = [1, 2];
const ADDING_KEYS = ["Shift", "Control", "Meta"];

function onChanges(changeset: Iterable<NodeChange<ShapeNode> | EdgeChange<WireEdge>>) {
  const changes = [...changeset];
  const [selected, moved] = [new Set(now().selected), {} as Record<string, Point>];
  for (const change of changes) {
    if (change.type === "select") selected[change.selected ? "add" : "delete"](change.id);
    if (change.type === "position" && change.position)
      moved[change.id] = [change.position.x, change.position.y];
  }
  if (changes.some((change) => change.type === "select")) update({ selected: [...selected] });
  if (Object.keys(moved).length) update({ moving: { ...now().moving, ...moved } });
  if (changes.some((change) => change.type === "position" && !change.dragging)) finishMove();
}

function onDrop(event: DragEvent) {
  event.preventDefault();
  const [at, item] = [placeAt([event.clientX, event.clientY]), event.dataTransfer.getData(DRAGGED_ITEM)];
  if (item) add(JSON.parse(item), at);
  for (const file of event.dataTransfer.files) addFmu(file, at);
}

function takeElement(element: HTMLElement | null) {
  viewport.element = element;
  const observer = new ResizeObserver(() => viewport.isFitted && fit());
  if (element) observer.observe(element);
  return () => observer.disconnect();
}

export function Canvas() {
  const scene = useStore(sceneOf);
  const state = useStore((store) => store.state);
  const selected = useStore((store) => store.selected);
  const plotted = useStore((store) => store.plotted);
  const elements = useMemo(
    () =>
      elementsOf(scene, {
        selected,
        plotted,
        problems: state?.problems ?? [],
        warnings: state?.warnings ?? [],
      }),
    [scene, selected, plotted, state],
  );
  useEffect(() => {
    // A diagram that is drawn by hand must not move under the hand.
    const arrangesItself = state?.boxes.every((box) => !state.positions[box.id]);
    if (!state) viewport.isFitted = true;
    else if (viewport.isFitted && (arrangesItself || viewport.levels !== String(state.levels))) fit();
    viewport.levels = String(state?.levels);
  }, [state]);
  return (
    <section
      className="canvas cosim"
      aria-label="Diagram"
      aria-busy={state?.isChecking ?? true}
      ref={takeElement}
      tabIndex={-1}
      onPointerDownCapture={(event) => event.currentTarget.focus()}
      onPointerMove={(event) => Object.assign(viewport, { pointer: [event.clientX, event.clientY] })}
      onPointerLeave={() => Object.assign(viewport, { pointer: undefined })}
      onContextMenu={(event) => event.preventDefault()}
      onDragOver={(event) => event.preventDefault()}
      onDrop={onDrop}
      onDoubleClick={({ target }) => {
        const isOnPane = target instanceof Element && target.matches(".react-flow__pane");
        if (isOnPane) update({ dialog: { kind: "add", text: "", at: pointerPlace() } });
      }}
    >
      <ReactFlow
        {...elements}
        nodeTypes={NODE_TYPES}
        edgeTypes={EDGE_TYPES}
        onInit={(flow) => {
          viewport.flow = flow;
          fit();
        }}
        onNodesChange={onChanges}
        onEdgesChange={onChanges}
        onConnect={(ends) =>
          connect(ends.source, ends.sourceHandle ?? "", ends.target, ends.targetHandle ?? "")
        }
        onEdgeClick={(_, edge) => plot(edge.data?.wire.signals ?? [])}
        onEdgeDoubleClick={() => focusOn(".wire-controls input")}
        onNodeClick={({ target }, node) =>
          target instanceof Element && target.matches(".more") && toggleFolding(node.id)
        }
        onNodeDoubleClick={(_, node) => enter(node.id)}
        onConnectEnd={({ target }, { isValid, fromHandle }) => {
          const block =
            target instanceof Element && target.closest<HTMLElement>(".react-flow__node")?.dataset.id;
          if (block && !isValid && fromHandle?.type === "source")
            connectToBlock(fromHandle.nodeId, fromHandle.id ?? "", block);
        }}
        onMove={(byUser) => byUser && Object.assign(viewport, { isFitted: false })}
        connectionLineType={ConnectionLineType.Step}
        snapToGrid
        snapGrid={SNAP}
        selectionOnDrag
        selectionMode={SelectionMode.Partial}
        selectionKeyCode={null}
        multiSelectionKeyCode={ADDING_KEYS}
        panOnDrag={PANNING_BUTTONS}
        panActivationKeyCode={null}
        deleteKeyCode={null}
        zoomOnDoubleClick={false}
        minZoom={LEAST_ZOOM}
        maxZoom={3}
      >
        <Background gap={2 * GRID} />
      </ReactFlow>
      {state && !scene.shapes.length && !state.isBroken && (
        <p className="empty">Type the name of a block, such as “step”, or drag one here from the left.</p>
      )}
      {state && <style>{state.drawing.style}</style>}
      {state && <Legend legend={state.drawing.legend} />}
    </section>
  );
}
