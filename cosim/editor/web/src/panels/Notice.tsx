import { useEffect } from "react";
import { discard, goToEntry, idOf, waitingEntries } from "../entries";
import { update, useStore } from "../store";
import type { Entry } from "../types";
import { Button } from "./Button";
import { nameOf, pathOf } from "./names";

const dismiss = () => update({ notice: null });

const titleOf = ({ file, trail, owner, field }: Entry) =>
  file ? `The text of ${nameOf(file)}` : `${pathOf([...trail, owner])}: ${field}`;

function Waiting({ entry }: { entry: Entry }) {
  return (
    <div className="notice error entry">
      <span>
        <b>{titleOf(entry)}</b> {!entry.file && <code>{entry.text}</code>}
        <br />
        {entry.problem || "This is typed, but not entered yet."}
      </span>
      <Button onClick={() => goToEntry(entry)}>Show</Button>
      {/* The field must keep the focus until the click, as leaving it would enter its text. */}
      <Button onMouseDown={(event) => event.preventDefault()} onClick={() => discard(entry)}>
        Discard
      </Button>
    </div>
  );
}

/** An error stays until it is dismissed, or the next change succeeds. An entry stays until it is dealt with. */
export function Notice() {
  const notice = useStore((store) => store.notice);
  const outage = useStore((store) => store.outage);
  const state = useStore((store) => store.state);
  const entries = waitingEntries(
    useStore((store) => store.typing),
    state,
  );
  useEffect(() => {
    const timer = notice && !notice.isError ? setTimeout(dismiss, 1500 + 60 * notice.text.length) : undefined;
    return () => clearTimeout(timer);
  }, [notice]);
  if (!outage && !notice && !entries.length && !state?.draftProblem) return null;
  return (
    <div className="notices" role="alert">
      {entries.map((entry) => (
        <Waiting key={idOf(entry)} entry={entry} />
      ))}
      {state?.draftProblem && (
        <div className="notice error">Save before you end the editor, as it {state.draftProblem}.</div>
      )}
      {(outage || notice) && (
        <div className={outage || notice?.isError ? "notice error" : "notice"}>
          <span>{outage ?? notice?.text}</span>
          {!outage && (
            <Button className="dismiss" onClick={dismiss} aria-label="Dismiss">
              ×
            </Button>
          )}
        </div>
      )}
    </div>
  );
}
