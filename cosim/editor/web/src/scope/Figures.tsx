import { useStore } from "../store";
import type { Figure, Totals } from "../types";

const LONGEST_UNIT = 9; // letters

/** The figure of the run before. It has its own unit where that differs, as another currency does. */
function earlier(before: Totals, title: string, [label, , unit]: Figure) {
  const figures = before.groups.find(([each]) => each === title)?.[1];
  const [, value, own] = figures?.find(([each]) => each === label) ?? [];
  return own === unit ? (value ?? "") : [value, own].join(" ").trim();
}

/** A unit that goes on in words has a line of its own, so that the table stays narrow. */
function Row({ figure: [label, value, unit], before }: { figure: Figure; before: string | undefined }) {
  const isLong = unit.length > LONGEST_UNIT;
  return (
    <>
      <tr>
        <th>{label}</th>
        <td>{value}</td>
        {before !== undefined && <td className="hint">{before}</td>}
        <td className="hint unit">{!isLong && unit}</td>
      </tr>
      {isLong && (
        <tr>
          <td colSpan={4} className="hint">
            {unit}
          </td>
        </tr>
      )}
    </>
  );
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
            <Row key={figure[0]} figure={figure} before={before && earlier(before, title, figure)} />
          ))}
        </tbody>
      ))}
    </table>
  );
}
