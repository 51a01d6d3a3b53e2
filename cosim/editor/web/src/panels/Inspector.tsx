import { BoxControls, Flip, WireControls } from "../canvas/Controls";
import { openBox, remove } from "../editing";
import { Faults } from "../forms/Words";
import { plot, unplot } from "../running";
import { useStore } from "../store";
import type { Box, Problem, State, Wire } from "../types";
import { Arranging } from "./Arranging";
import { Button } from "./Button";
import { Copies } from "./Copies";
import { Form } from "./Form";
import { Parameters } from "./Parameters";
import { Typed } from "./Typed";

const Delete = () => <Button onClick={() => remove()}>Delete</Button>;

function Outputs({ box }: { box: Box }) {
  const plotted = useStore((store) => store.plotted);
  return (
    <details open>
      <summary>Outputs to plot</summary>
      {box.outputs.map(({ name, label, unit, help, signals = [] }) => (
        <label className="output" key={name} title={help}>
          <input
            type="checkbox"
            checked={signals.some((signal) => plotted.includes(signal))}
            onChange={(event) => (event.target.checked ? plot : unplot)(signals)}
          />
          {label || box.name} <span className="hint">{unit}</span>
        </label>
      ))}
    </details>
  );
}

function OfBox({ box, problems }: { box: Box; problems: Problem[] }) {
  const isHere = box.kind !== "elsewhere";
  return (
    <>
      <h2>
        {isHere ? (
          <Typed
            className="name"
            aria-label="Name"
            text={box.name}
            place={{ owner: box.id, field: "its name", file: "" }}
            request={(name) => ({ operation: "rename", id: box.id, name })}
          />
        ) : (
          box.name
        )}
        <span className="hint">{box.type}</span>
      </h2>
      {isHere ? (
        <div className="actions">
          {box.opens && <Button onClick={() => openBox(box.id)}>Open</Button>}
          <BoxControls box={box} />
          <Arranging />
          <Delete />
        </div>
      ) : (
        <p className="hint">A wire names this block, which is not written at this level.</p>
      )}
      {isHere ? (
        <Form id={box.id} showsInputs={box.kind === "block"} problems={problems} />
      ) : (
        <Faults problems={problems} />
      )}
      {box.outputs.length > 0 && <Outputs box={box} />}
    </>
  );
}

function OfWire({ wire, problems }: { wire: Wire; problems: Problem[] }) {
  return (
    <>
      <h2>{wire.title}</h2>
      {wire.fixed ? <p className="hint">cosim makes this wire by itself.</p> : <Delete />}
      {wire.delayed && <p className="hint">It carries the value at the start of each step.</p>}
      {wire.loop && <p className="hint">It is part of an algebraic loop, which is solved by iteration.</p>}
      <WireControls wire={wire} />
      {wire.fixed ? <Faults problems={problems} /> : <Form id={wire.id} problems={problems} />}
    </>
  );
}

function OfSelection({ state, ids }: { state: State; ids: string[] }) {
  const boxes = state.boxes.filter((each) => ids.includes(each.id));
  const notes = Object.entries(state.notes).filter(([id]) => ids.includes(id));
  const wires = boxes.length || notes.length ? [] : state.wires.filter((each) => ids.includes(each.id));
  const [[box], [note], [wire], count] = [boxes, notes, wires, boxes.length + notes.length + wires.length];
  if (count > 1) {
    return (
      <>
        <h2>{count} selected</h2>
        <div className="actions">
          <Arranging />
          {boxes.length > 0 && <Flip />}
          <Delete />
        </div>
      </>
    );
  }
  if (box)
    return <OfBox key={box.id} box={box} problems={state.problems.filter((each) => each.box === box.id)} />;
  if (wire)
    return (
      <OfWire key={wire.id} wire={wire} problems={state.problems.filter((p) => p.wires.includes(wire.id))} />
    );
  if (note) {
    const [id, text] = note;
    return (
      <>
        <h2>Note</h2>
        <Typed
          key={id}
          aria-label="Note"
          text={text}
          rows={8}
          isProse
          place={{ owner: id, field: "text", file: "" }}
          request={() => ({ operation: "note", id })}
        />
        <Delete />
      </>
    );
  }
  return (
    <>
      {!state.isBroken && <Parameters />}
      <h2>Simulation</h2>
      {state.levels.length > 1 && state.levels.at(-1)?.endsWith(".toml") && (
        <p className="hint">These count only when this file runs alone.</p>
      )}
      {!state.isBroken && <Form id="simulation" />}
    </>
  );
}

export function Inspector() {
  const state = useStore((store) => store.state);
  const selected = useStore((store) => store.selected);
  return (
    <aside className="inspector" aria-label="Form">
      {state && state.copies > 1 && <Copies state={state} />}
      {state && <OfSelection state={state} ids={selected} />}
    </aside>
  );
}
