import { type PointerEvent, useState } from "react";
import { fit } from "../canvas/viewport";
import { goToEntry, idOf } from "../entries";
import { Scope } from "../scope/Scope";
import { type Tab, update, useStore } from "../store";
import { Result } from "../studies/Result";
import type { Jobs, Problem, State } from "../types";
import { Button } from "./Button";
import { Typed } from "./Typed";
import { useAnswer } from "./useAnswer";

const TABS: Record<Tab, string> = { scope: "Scope", study: "Study", problems: "Check", text: "Text" };
const LEAST_HEIGHT = 120;
const REFUSED = "What you typed was refused. Mend or discard it to run, save or export.";

function goTo({ box, wires }: Problem) {
  update({ selected: wires.length ? wires : box ? [box] : [] });
  if (box) fit([box]);
}

const wordsOf = ({ where, text }: Problem) => (where ? `${where}: ${text}` : text);

const failureOf = ({ run }: Jobs) =>
  run?.state === "failed" && !run.isOutdated ? `The run failed: ${run.outcome}` : "";

function Findings({ state }: { state: State }) {
  const messages = useStore((store) => store.jobs.run?.messages) ?? [];
  const failure = useStore((store) => failureOf(store.jobs));
  const isOutdated = useStore((store) => store.jobs.totals[0]?.isOutdated);
  const lines = [...state.remarks, ...messages];
  const count = state.problems.length + state.warnings.length + lines.length;
  const refused = state.entries.filter((entry) => entry.problem);
  return (
    <ul className="findings">
      {refused.map((entry) => (
        <li key={idOf(entry)}>
          <Button className="fault" onClick={() => goToEntry(entry)}>
            {entry.problem}
          </Button>
        </li>
      ))}
      {state.problems.map((problem) => (
        <li key={wordsOf(problem)}>
          <Button className="fault" onClick={() => goTo(problem)}>
            {wordsOf(problem)}
          </Button>
        </li>
      ))}
      {failure && !state.problems.length && <li className="fault">{failure}</li>}
      {state.warnings.map((warning) => (
        <li key={warning.text}>
          <Button className="warning" onClick={() => goTo(warning)}>
            {warning.isOfRun && (isOutdated ? "In the last run, before your changes: " : "In the last run: ")}
            {warning.text}
          </Button>
        </li>
      ))}
      {[...new Set(lines)].map((line) => (
        <li key={line}>{line}</li>
      ))}
      {!refused.length && !failure && !count && <li className="hint">Nothing to report.</li>}
    </ul>
  );
}

function Text({ file }: { file: string }) {
  const source = useAnswer<{ text: string }>("source");
  return (
    source && (
      <Typed
        className="source"
        aria-label="The file"
        place={{ owner: "", field: "", file }}
        text={source.text}
        rows={2}
        isProse
        request={(_, earlier) => ({ operation: "text", was: earlier?.was ?? source.text })}
      />
    )
  );
}

/** What is wrong, in one line. */
function faultOf({ problems, entries, boxes, isBroken }: State) {
  if (entries.some((entry) => entry.problem)) return REFUSED;
  const [first] = boxes.length || isBroken ? problems : [];
  if (!first) return "";
  return problems.length > 1 ? `${problems.length} problems. ${wordsOf(first)}` : wordsOf(first);
}

function remarkOf({ warnings, isChecking, boxes }: State) {
  const [first] = warnings;
  if (isChecking) return "Checking…";
  const count = `${warnings.length} warning${warnings.length > 1 ? "s" : ""}`;
  if (first) return `${count}: ${first.text.replace(/^.*?\.toml: (home: )?/, "")}`;
  return boxes.length ? "No problems" : "";
}

function Verdict({ state }: { state: State }) {
  const failure = useStore((store) => failureOf(store.jobs));
  const fault = faultOf(state) || failure;
  const tone = fault ? "fault" : state.warnings.length && !state.isChecking ? "warning" : "";
  return (
    <Button className={`verdict ${tone}`} onClick={() => update({ tab: "problems" })}>
      {fault || remarkOf(state)}
    </Button>
  );
}

export function Drawer() {
  const state = useStore((store) => store.state);
  const tab = useStore((store) => store.tab);
  const [height, setHeight] = useState(Math.round(0.35 * innerHeight));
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
      {tab === "study" && <Result />}
      {tab === "problems" && state && <Findings state={state} />}
      {tab === "text" && state && <Text file={state.file} />}
    </footer>
  );
}
