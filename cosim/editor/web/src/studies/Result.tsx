import { Button } from "../panels/Button";
import { openReport } from "../running";
import { address } from "../server";
import { tell, useStore } from "../store";
import { configure } from "./StudyPanel";
import { type ResultTable, STUDIES, type StudyResult } from "./types";

const NUMBER = /^[-+−]?[\d.,]+(e[-+]?\d+)?$|^-?$/;

function Table({ title, header, rows }: ResultTable) {
  const side = (column: number) => (rows.every((row) => NUMBER.test(row[column] ?? "")) ? "number" : "");
  const keyed = (cells: string[]) =>
    cells.map((text, column) => ({ text, column, key: `${column} ${text}` }));
  return (
    <table aria-label={title}>
      <caption>{title}</caption>
      <thead>
        <tr>
          {keyed(header).map(({ text, column, key }) => (
            <th key={key} className={side(column)}>
              {text}
            </th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows
          .map((row, place) => ({ row, key: `${place} ${row[0]}` }))
          .map(({ row, key }) => (
            <tr key={key}>
              {keyed(row).map(({ text, column, key }) => (
                <td key={key} className={side(column)}>
                  {text}
                </td>
              ))}
            </tr>
          ))}
      </tbody>
    </table>
  );
}

function Lines({ lines, className }: { lines: string[]; className: string }) {
  return [...new Set(lines)].map((line) => (
    <p key={line} className={className}>
      {line}
    </p>
  ));
}

async function adopt({ settings }: StudyResult) {
  if (await configure(settings)) tell("The scenario now has these values. Undo takes them back.");
}

/** How the last study is going, or what it found. */
export function Result() {
  const job = useStore((store) => store.jobs.study);
  if (!job) return <p className="study-result hint">Choose a study in the toolbar, and start it.</p>;
  const { result, state } = job;
  return (
    <div className="study-result" data-study={`${job.id} ${state}`}>
      <div className="lead">
        <b>{STUDIES[job.study]}</b>
        {state === "running" && (
          <>
            <progress value={job.share ?? undefined} />
            <span className="hint">{job.activity}</span>
          </>
        )}
        {state !== "running" && job.isOutdated && (
          <span className="outdated" title="The scenario or the study's settings have changed since.">
            Out of date
          </span>
        )}
        {result && (
          <>
            <span className="headline">{result.headline}</span>
            {result.settings.length > 0 && <Button onClick={() => adopt(result)}>Use these values</Button>}
            <Button className="primary" onClick={() => openReport("study")}>
              Open report
            </Button>
          </>
        )}
      </div>
      <div className="body">
        {state === "stopped" && <p>It was stopped before it had a result.</p>}
        {state === "failed" && <p className="fault">{job.outcome}</p>}
        <Lines lines={result?.faults ?? []} className="fault" />
        <div className="tables">
          {result?.tables.map((table) => (
            <Table key={table.title} {...table} />
          ))}
        </div>
        <Lines lines={job.warnings} className="warning" />
        <Lines lines={result?.notes ?? job.messages} className="hint" />
        {result && (
          <p className="hint">
            Once saved, <code>{result.command}</code> gives the same. Download:{" "}
            {job.files?.map((name) => (
              <a key={name} href={address("file", { of: "study", name })} download>
                {name}
              </a>
            ))}
          </p>
        )}
      </div>
    </div>
  );
}
