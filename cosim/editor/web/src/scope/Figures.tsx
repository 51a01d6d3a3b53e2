import { useStore } from "../store";
import type { Figure, Totals } from "../types";

/** The figure of the run before. It has its own unit where that differs, as another currency does. */
function earlier(before: Totals, title: string, [label, , unit]: Figure) {
  const figures = before.groups.find(([each]) => each === title)?.[1];
  const [, value, own] = figures?.find(([each]) => each === label) ?? [];
  return own === unit ? value : [value, own].join(" ").trim();
}

/** The totals of the last complete run, beside those of the one before it. */
export function Figures() {
  const { run, totals } = useStore((store) => store.jobs);
  const [last, before] = totals;
  if (!last?.groups.length) return null;
  const isOfThisRun = last.run === run?.id;
  return (
    <table aria-label="Totals" className={last.isOutdated ? "faded" : ""}>
      <thead>
        <tr>
          <td>
            {last.isOutdated && (
              <span className="outdated" title="The scenario has changed since. Run it again.">
                Out of date
              </span>
            )}
          </td>
          <th>{isOfThisRun ? "this run" : "last whole run"}</th>
          {before && <th>before</th>}
          <td />
        </tr>
      </thead>
      {last.groups.map(([title, figures]) => (
        <tbody key={title}>
          {title && (
            <tr>
              <th colSpan={4} className="title">
                {title}
              </th>
            </tr>
          )}
          {figures.map((figure) => (
            <tr key={figure[0]}>
              <th>{figure[0]}</th>
              <td>{figure[1]}</td>
              {before && <td className="hint">{earlier(before, title, figure)}</td>}
              <td className="hint unit">{figure[2]}</td>
            </tr>
          ))}
        </tbody>
      ))}
    </table>
  );
}
