import { useEffect, useRef, useState } from "react";
import { create } from "zustand";
import { Button } from "../panels/Button";
import { unplot } from "../running";
import { ask } from "../server";
import { useStore } from "../store";
import type { Job, Traces } from "../types";
import { Chart } from "./Chart";
import { Cursors, type Readings, withCursor } from "./Cursors";
import { Figures } from "./Figures";
import type { Line, Span } from "./plotting";
import { XyChart } from "./XyChart";

const COLOURS = ["#2b7de0", "#e8590c", "#2f9e44", "#b950d4", "#d19700", "#0c9aad", "#e0447c", "#8a94a3"];
const MOST_PAIRS = 40_000; // points of an x-y plot

/** How the user looks at a run. It lasts while another tab is shown. */
const useLook = create(() => ({
  /** The span of the runs for which the zoom and the cursors were chosen. */
  of: "",
  zoom: null as Span | null,
  cursors: [] as number[],
  /** The signal along the horizontal axis, or "" for time. */
  against: "",
  compares: true,
}));
const look = useLook.setState;

/** The answer, with its question. While one answer is on its way, only the newest question waits. */
function useNewestAnswer<Answer, Question extends object>(path: string, question: Question | null) {
  const [answer, setAnswer] = useState<Answer & { question: Question }>();
  const text = JSON.stringify(question);
  const [queue, newest] = [useRef(Promise.resolve()), useRef(text)];
  // biome-ignore lint/correctness/useExhaustiveDependencies: the text stands for the question
  useEffect(() => {
    newest.current = text;
    queue.current = queue.current.then(async () => {
      if (newest.current !== text) return;
      if (!question) return setAnswer(undefined);
      const given = await ask<Answer>(path, question).catch(() => null);
      if (given) setAnswer({ ...given, question });
    });
  }, [text]);
  return question ? answer : undefined;
}

/** The lines of the run before come first, so that they lie under the others. */
function linesOf(traces: Traces | undefined, compares: boolean): Line[] {
  const [present, earlier] = [traces?.run.flat() ?? [], (compares && traces?.previous.flat()) || []];
  return [...earlier, ...present].flatMap((trace) => {
    const colour = COLOURS[present.findIndex(({ name }) => name === trace.name) % COLOURS.length];
    return colour ? [{ ...trace, colour, isPrevious: earlier.includes(trace) }] : [];
  });
}

function hintOf(run: Job | null, isXy: boolean) {
  if (!run) return "Run, and click a wire to plot it.";
  if (run.state === "stopped") return `Stopped. ${run.outcome}`;
  if (run.state === "failed") return run.outcome;
  return isXy ? "" : "Drag to zoom. Click for a cursor.";
}

function Choices({ names, against }: { names: string[]; against: string }) {
  const { run, previous, totals } = useStore((store) => store.jobs);
  const { zoom, compares } = useLook();
  return (
    <>
      {(names.length > 1 || against) && (
        <select aria-label="Against" value={against} onChange={(e) => look({ against: e.target.value })}>
          {[...new Set(["", ...names, against])].map((name) => (
            <option key={name} value={name}>
              against {name || "time"}
            </option>
          ))}
        </select>
      )}
      {previous && (
        <label>
          <input type="checkbox" checked={compares} onChange={(e) => look({ compares: e.target.checked })} />
          the run before
        </label>
      )}
      {zoom && <Button onClick={() => look({ zoom: null })}>Zoom out</Button>}
      {run?.isOutdated && !(totals[0]?.isOutdated && totals[0].groups.length) && (
        <span className="outdated">Out of date</span>
      )}
      <span className={run?.state === "failed" ? "fault" : "hint"} title={run?.outcome}>
        {hintOf(run, Boolean(against))}
      </span>
    </>
  );
}

export function Scope() {
  const { run, previous } = useStore((store) => store.jobs);
  const signals = useStore((store) => store.plotted);
  const { of, zoom, cursors, compares, against: wanted } = useLook();
  const beforeClick = useRef(cursors);
  const whole = run?.span && String(run.span);
  useEffect(() => {
    if (whole && whole !== of) look({ of: whole, zoom: null, cursors: [] });
  }, [whole, of]);

  const [span, zone, news] = [zoom ?? run?.span, run?.zone ?? null, [run?.id, run?.rows]];
  const against = signals.some((signal) => `${wanted}[`.startsWith(`${signal}[`)) ? wanted : "";
  const points = against ? MOST_PAIRS : 2 * innerWidth;
  const question = { signals, from: span?.[0], to: span?.[1], against, points, news };
  const traces = useNewestAnswer<Traces, typeof question>("traces", question);
  const readings = useNewestAnswer<Readings, object>(
    "readings",
    cursors.length ? { signals, times: cursors, news } : null,
  );

  const lines = linesOf(traces, compares && previous?.zone === run?.zone);
  const present = lines.filter((line) => !line.isPrevious);
  const across = present.find((line) => line.name === traces?.question.against);
  const plotted = lines.filter((line) => line.name !== across?.name);
  const units = [...new Set(plotted.filter((line) => !line.isPrevious).map((line) => line.unit))];
  const isMissing = (signal: string) =>
    Boolean(run?.rows) && traces?.run[traces.question.signals.indexOf(signal)]?.length === 0;

  const chartOf = (unit: string) => {
    const shared = { unit, lines: plotted.filter((line) => line.unit === unit) };
    if (across) return <XyChart key={unit} {...shared} against={across} readings={readings} />;
    return (
      span && (
        <Chart
          key={unit}
          {...{ ...shared, zone, span }}
          isLowest={unit === units.at(-1)}
          cursors={readings?.times ?? []}
          onSpan={(zoom) => look({ zoom })}
          onClick={(time) => {
            beforeClick.current = cursors;
            look({ cursors: withCursor(cursors, time) });
          }}
          onDoubleClick={() => look({ zoom: null, cursors: beforeClick.current })}
        />
      )
    );
  };
  return (
    <div className="scope" data-run={run ? `${run.id} ${run.state}` : ""}>
      <div className="charts">
        <div className="chips">
          {signals.map((signal) => (
            <Button key={signal} onClick={() => unplot([signal])} title="Remove it from the scope">
              {signal}
              {isMissing(signal) && " (not in this run)"} ×
            </Button>
          ))}
          <Choices names={present.map((line) => line.name)} against={against} />
        </div>
        <div className={across ? "plots beside" : "plots"}>{units.map(chartOf)}</div>
      </div>
      <div className="figures">
        {readings && readings.times.length > 0 && (
          <Cursors readings={readings} zone={zone} onRemove={() => look({ cursors: [] })} />
        )}
        <Figures />
      </div>
    </div>
  );
}
