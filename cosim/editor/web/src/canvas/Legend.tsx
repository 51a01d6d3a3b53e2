import { Marks } from "./Marks";
import type { Drawing } from "./shapes";

export function Legend({ legend: { entries, width } }: Pick<Drawing, "legend">) {
  return (
    <svg className="legend" aria-label="Legend" width={width} height={20}>
      {entries.map(([classes, marks]) => (
        <g key={classes + marks.at(-1)} className={classes}>
          <Marks marks={marks} />
        </g>
      ))}
    </svg>
  );
}
