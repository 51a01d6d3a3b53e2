import type { Job } from "../types";

/** A run's totals, beside those of the run before it. */
export function Figures({ run, previous }: { run: Job; previous: Job | null }) {
  const before = new Map(previous?.figures.map(([label, value]) => [label, value]));
  return (
    <div className="figures">
      <table aria-label="Results">
        <thead>
          <tr>
            <td />
            <th>this run</th>
            {before.size > 0 && <th>before</th>}
            <td />
          </tr>
        </thead>
        <tbody>
          {run.figures.map(([label, value, unit]) => (
            <tr key={label}>
              <th>{label}</th>
              <td>{value}</td>
              {before.size > 0 && <td className="hint">{before.get(label)}</td>}
              <td className="hint unit" title={unit}>
                {unit}
              </td>
            </tr>
          ))}
        </tbody>
      </table>
    </div>
  );
}
