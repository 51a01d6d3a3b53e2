import { Fragment, useEffect } from "react";
import { savePicture } from "../canvas/arranging";
import { fit } from "../canvas/viewport";
import { arrange, save, step } from "../editing";
import { busyJob, openReport, run, stop } from "../running";
import { type Dialog, update, useStore } from "../store";
import { StudyMenu } from "../studies/StudyPanel";
import { open } from "../sync";
import { Button } from "./Button";

const show = (kind: Exclude<Dialog["kind"], "add">) => () => update({ dialog: { kind } });

export function Toolbar() {
  const state = useStore((store) => store.state);
  const trail = useStore((store) => store.trail);
  const jobs = useStore((store) => store.jobs);
  const hasSelection = useStore((store) => store.selected.length > 0);
  const [busy, unsaved, name] = [busyJob(jobs), state?.unsaved ?? [], state?.levels[0]];
  const isUnsaved = Boolean(unsaved.length || state?.entries.length);
  useEffect(() => {
    if (name) document.title = `${isUnsaved ? "• " : ""}${name} – cosim`;
  }, [name, isUnsaved]);
  return (
    <header>
      <nav aria-label="Levels">
        {state?.levels.map((level, depth) => (
          <Fragment key={trail.slice(0, depth).join()}>
            {depth > 0 && "›"}
            <Button disabled={depth === trail.length} onClick={() => open(trail.slice(0, depth))}>
              {level}
            </Button>
          </Fragment>
        ))}
      </nav>
      <Button className={isUnsaved ? "unsaved" : ""} onClick={save} title={["Ctrl+S", ...unsaved].join("\n")}>
        Save
      </Button>
      <Button onClick={() => step("undo")} disabled={!state?.canUndo} title="Ctrl+Z">
        Undo
      </Button>
      <Button onClick={() => step("redo")} disabled={!state?.canRedo} title="Ctrl+Y">
        Redo
      </Button>
      <hr />
      <Button onClick={show("find")} title="Ctrl+F">
        Find
      </Button>
      <Button onClick={() => fit()} title="Space">
        Fit
      </Button>
      <Button onClick={arrange} title="Lay the diagram out afresh">
        Arrange
      </Button>
      <Button
        onClick={show("group")}
        disabled={!hasSelection}
        title="Make a subsystem of the selection (Ctrl+G)"
      >
        Group
      </Button>
      <hr />
      {/* Stop has a place of its own, so that the second click of a double click does nothing. */}
      <Button
        className="primary"
        onClick={(event) => event.detail < 2 && run()}
        disabled={Boolean(busy)}
        title="Ctrl+Enter"
      >
        Run
      </Button>
      <Button onClick={stop} disabled={!busy} title="Ctrl+.">
        Stop
      </Button>
      <StudyMenu />
      <span className="progress" role="status">
        {busy && <progress value={busy.share ?? undefined} />}
        {busy && (busy === jobs.export ? "Exporting" : busy.activity)}
      </span>
      <Button
        disabled={!jobs.run?.hasReport || jobs.run.state === "running"}
        onClick={() => openReport("run")}
        title="Of the last run"
      >
        Report
      </Button>
      <Button onClick={show("export")} disabled={Boolean(busy)}>
        Export FMU
      </Button>
      <Button onClick={savePicture}>Save SVG</Button>
      <Button onClick={show("keys")} aria-label="Keyboard shortcuts">
        ?
      </Button>
    </header>
  );
}
