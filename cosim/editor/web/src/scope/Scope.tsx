import { useEffect, useMemo, useRef, useState } from "react";
import { Button } from "../panels/Button";
import { unplot } from "../running";
import { ask } from "../server";
import { useStore } from "../store";
import type { Traces } from "../types";
import { Chart, type Line, type Span } from "./Chart";
import { Figures } from "./Figures";

const COLOURS = ["#2b7de0", "#e8590c", "#2f9e44", "#b950d4", "#d19700", "#0c9aad", "#e0447c", "#8a94a3"];

/** The server thins them to what a screen can show. While one answer is on its way, only the newest question waits. */
function useTraces(question: { signals: string[] }) {
  const [answer, setAnswer] = useState<Traces & { signals: string[] }>();
  const [queue, newest] = [useRef(Promise.resolve()), useRef(question)];
  // biome-ignore lint/correctness/useExhaustiveDependencies: those are refs
  useEffect(() => {
    newest.current = question;
    queue.current = queue.current.then(async () => {
      const traces = newest.current === question && (await ask<Traces>("traces", question).catch(() => null));
      if (traces) setAnswer({ ...traces, signals: question.signals });
    });
  }, [question]);
  return answer;
}

export function Scope() {
  const { run, previous } = useStore((store) => store.jobs);
  const signals = useStore((store) => store.plotted);
  const [zoom, setZoom] = useState<{ span: Span; of: string } | null>(null);
  const [compares, setCompares] = useState(true);
  const span = zoom?.of === String(run?.span) ? zoom.span : run?.span;
  const [from, to, news] = [span?.[0], span?.[1], String([run?.id, run?.rows])];
  const traces = useTraces(
    useMemo(() => ({ signals, from, to, news, points: 2 * innerWidth }), [signals, from, to, news]),
  );
  const present = traces?.run.flat() ?? [];
  const colourOf = (name: string) =>
    COLOURS[present.findIndex((trace) => trace.name === name) % COLOURS.length];
  const earlier = compares && previous?.zone === run?.zone ? (traces?.previous.flat() ?? []) : [];
  const lines = [...earlier, ...present].flatMap((trace): Line[] => {
    const colour = colourOf(trace.name);
    return colour ? [{ ...trace, colour, isPrevious: earlier.includes(trace) }] : [];
  });
  const isMissing = (signal: string) =>
    Boolean(run?.rows) && traces?.run[traces.signals.indexOf(signal)]?.length === 0;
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
          {previous && (
            <label>
              <input
                type="checkbox"
                checked={compares}
                onChange={(event) => setCompares(event.target.checked)}
              />
              the run before
            </label>
          )}
          {span && span === zoom?.span && <Button onClick={() => setZoom(null)}>Zoom out</Button>}
          <span className={run?.state === "failed" ? "fault" : "hint"} title={run?.outcome}>
            {!run
              ? "Run, and click a wire to plot it."
              : run.state === "stopped"
                ? `Stopped. ${run.outcome}`
                : run.state === "failed"
                  ? run.outcome
                  : "Drag across a plot to zoom."}
          </span>
        </div>
        {span &&
          [...new Set(present.map((trace) => trace.unit))].map((unit) => (
            <Chart
              key={unit}
              unit={unit}
              lines={lines.filter((line) => line.unit === unit)}
              zone={run?.zone ?? null}
              span={span}
              onSpan={(wanted) => setZoom(wanted && { span: wanted, of: String(run?.span) })}
            />
          ))}
      </div>
      <div className="figures">
        <Figures />
      </div>
    </div>
  );
}
