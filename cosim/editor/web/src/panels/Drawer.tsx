import { type PointerEvent, useState } from "react";
import { fit } from "../canvas/viewport";
import { Scope } from "../scope/Scope";
import { type Tab, update, useStore } from "../store";
import { edit } from "../sync";
import type { Problem, State } from "../types";
import { Button } from "./Button";
import { Typed } from "./Typed";
import { useAnswer } from "./useAnswer";

const TABS: Record<Tab, string> = { scope: "Scope", problems: "Check", text: "Text" };
const LEAST_HEIGHT = 120;

function goTo({ box, wires }: Problem) {
  update({ selected: wires.length ? wires : box ? [box] : [] });
  if (box) fit([box]);
}

const wordsOf = ({ where, text }: Problem) => (where ? `${where}: ${text}` : text);

function Findings({ state }: { state: State }) {
  const messages = useStore((store) => store.jobs.run?.messages) ?? [];
  const lines = [...state.warnings.map((line) => `warning: ${line}`), ...state.remarks, ...messages];
  return (
    <ul className="findings">
      {state.problems.map((problem) => (
        <li key={wordsOf(problem)}>
          <Button className="fault" onClick={() => goTo(problem)}>
            {wordsOf(problem)}
          </Button>
        </li>
      ))}
      {[...new Set(lines)].map((line) => (
        <li key={line}>{line}</li>
      ))}
      {!state.problems.length && !lines.length && <li className="hint">Nothing to report.</li>}
    </ul>
  );
}

function Text() {
  const source = useAnswer<{ text: string }>("source");
  const onText = (text: string, was: string) => edit("text", { text, was });
  return (
    source && (
      <Typed className="source" aria-label="The file" text={source.text} rows={2} isProse onText={onText} />
    )
  );
}

function Verdict({ state: { problems, warnings, isChecking, boxes, isBroken } }: { state: State }) {
  const [first] = boxes.length || isBroken ? problems : [];
  const counted = `${warnings.length} warning${warnings.length > 1 ? "s" : ""}`;
  return (
    <Button className={`verdict${first ? " fault" : ""}`} onClick={() => update({ tab: "problems" })}>
      {first && problems.length > 1 && `${problems.length} problems. `}
      {first
        ? wordsOf(first)
        : isChecking
          ? "Checking…"
          : warnings.length
            ? counted
            : boxes.length
              ? "No problems"
              : ""}
    </Button>
  );
}

export function Drawer() {
  const state = useStore((store) => store.state);
  const tab = useStore((store) => store.tab);
  const [height, setHeight] = useState(Math.round(0.38 * innerHeight));
  const resize = (event: PointerEvent<HTMLElement>) => {
    if (event.type === "pointerdown") event.currentTarget.setPointerCapture(event.pointerId);
    if (!event.currentTarget.hasPointerCapture(event.pointerId)) return;
    setHeight(Math.max(LEAST_HEIGHT, innerHeight - Math.max(LEAST_HEIGHT, event.clientY)));
  };
  return (
    <footer style={{ height: tab ? height : undefined }}>
      {tab && <div className="grip" onPointerDown={resize} onPointerMove={resize} />}
      <div className="tabs">
        {(Object.keys(TABS) as Tab[]).map((each) => (
          <Button
            key={each}
            aria-pressed={each === tab}
            onClick={() => update({ tab: each === tab ? null : each })}
          >
            {TABS[each]}
          </Button>
        ))}
        {state && <Verdict state={state} />}
      </div>
      {tab === "scope" && <Scope />}
      {tab === "problems" && state && <Findings state={state} />}
      {tab === "text" && state && <Text />}
    </footer>
  );
}
