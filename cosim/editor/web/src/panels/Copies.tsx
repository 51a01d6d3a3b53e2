import { enterAgain } from "../entries";
import { update, useStore } from "../store";
import { edit } from "../sync";
import type { State } from "../types";
import { Button } from "./Button";
import { nameOf, pathOf } from "./names";

function choose(forAll: boolean) {
  update({ forAll });
  enterAgain();
}

async function separate() {
  if (await edit("separate")) enterAgain();
}

/** In a subsystem whose file the scenario uses more than once: which copies a change applies to. */
export function Copies({ state: { copies, file } }: { state: State }) {
  const forAll = useStore((store) => store.forAll);
  const trail = useStore((store) => store.trail);
  return (
    <section className="copies" aria-label="Copies">
      <p>
        <b>{pathOf(trail)}</b> is one of {copies} copies of {nameOf(file)}. Changes apply to:
      </p>
      <div className="actions">
        <Button aria-pressed={!forAll} onClick={() => choose(false)}>
          This copy
        </Button>
        <Button aria-pressed={forAll} onClick={() => choose(true)}>
          All copies
        </Button>
      </div>
      {forAll ? (
        <p className="hint">A value that you set also replaces those that copies have of their own.</p>
      ) : (
        <>
          <p className="hint">A copy can have its own values. For its own blocks and wires:</p>
          <Button onClick={separate}>Give this copy its own file</Button>
        </>
      )}
    </section>
  );
}
