// The parts of a form that change only the picture.

import { Button } from "../panels/Button";
import { Typed } from "../panels/Typed";
import { useStore } from "../store";
import type { Box, Wire } from "../types";
import { flip, route, toggleFolding } from "./arranging";

export const Flip = () => (
  <Button title="Ctrl+I" onClick={flip}>
    Flip
  </Button>
);

export function BoxControls({ box }: { box: Box }) {
  const shape = useStore((store) => store.state?.drawing.shapes.find((each) => each.id === box.id));
  if (!shape) return null;
  const hidesPorts = shape.inputs.length + shape.outputs.length < box.inputs.length + box.outputs.length;
  return (
    <>
      <Flip />
      {(hidesPorts || shape.isUnfolded) && (
        <Button aria-pressed={shape.isUnfolded} onClick={() => toggleFolding(box.id)}>
          All ports
        </Button>
      )}
    </>
  );
}

export function WireControls({ wire }: { wire: Wire }) {
  const drawn = useStore((store) => store.state?.drawing.routes[wire.id]);
  return (
    <div className="wire-controls">
      <Typed
        aria-label="Label"
        placeholder="A label for the picture"
        text={drawn?.label ?? ""}
        place={{ owner: wire.id, field: "its label", file: "" }}
        request={() => ({ operation: "label", id: wire.id })}
      />
      {drawn?.isMoved && <Button onClick={() => route(wire)}>Reroute</Button>}
    </div>
  );
}
