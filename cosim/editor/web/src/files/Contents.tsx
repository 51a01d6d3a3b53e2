// What a file of time series holds, and the choices of how it is read.

import { useState } from "react";
import { unitInWords } from "../forms/Words";
import { toggled } from "../store";
import type { Folder, Preview, Series } from "./choosing";
import { rounded } from "./Plots";

function sizeOf({ problem, kwh_per_day, mean, unit }: Series) {
  if (problem) return "cannot be read";
  if (kwh_per_day !== null) return `${rounded(kwh_per_day)} kWh a day`;
  return mean === null ? "" : `mean ${rounded(mean)} ${unitInWords(unit ?? "")}`;
}

interface ColumnsProps {
  series: Preview["series"];
  chosen: string[];
  /** The chosen ones are used, and not only plotted. */
  areUsed: boolean;
  onChoice: (columns: string[]) => void;
}

export function Columns({ series, chosen, areUsed, onChoice }: ColumnsProps) {
  const [wantsSum, setSum] = useState(false);
  const isSum = areUsed && (wantsSum || chosen.length > 1);
  return (
    <fieldset className="columns">
      <legend>{areUsed ? "Column" : "Column to plot"}</legend>
      {areUsed && series.length > 1 && (
        <label className="sum hint">
          <input
            type="checkbox"
            checked={isSum}
            onChange={() => {
              setSum(!isSum);
              onChoice(chosen.slice(0, 1));
            }}
          />
          Add up several
        </label>
      )}
      <div className="list">
        {series.map((each) => (
          <label key={each.column} title={each.problem || each.column}>
            <input
              type={isSum ? "checkbox" : "radio"}
              name="column"
              checked={chosen.includes(each.column)}
              onChange={() => {
                const columns = isSum ? toggled(chosen, each.column) : [each.column];
                if (columns.length) onChoice(columns);
              }}
            />
            <span>{each.column}</span>
            <span className="hint">{sizeOf(each)}</span>
          </label>
        ))}
      </div>
    </fieldset>
  );
}

interface ReadingProps {
  keys: Folder["reading"];
  texts: Record<string, string>;
  isNeeded: boolean;
  onChange: (texts: Record<string, string>) => void;
}

/** The keys that say how a file is read, where it does not show that itself. */
export function Reading({ keys, texts, isNeeded, onChange }: ReadingProps) {
  const [isOpen, setOpen] = useState(false);
  return (
    <details
      className="reading"
      open={isOpen || isNeeded}
      onToggle={({ currentTarget }) => setOpen(currentTarget.open)}
    >
      <summary>How it is read</summary>
      <div>
        {keys.map(({ name, choices, description, default: usual }) => {
          const text = texts[name] ?? "";
          const take = ({ currentTarget }: { currentTarget: { value: string } }) =>
            currentTarget.value.trim() !== text && onChange({ ...texts, [name]: currentTarget.value.trim() });
          return (
            <div key={name} title={description}>
              <label htmlFor={`reading-${name}`}>{name}</label>
              {choices.length ? (
                <select id={`reading-${name}`} className={text ? "" : "unset"} value={text} onChange={take}>
                  <option value="">{usual}</option>
                  {choices.map((choice) => (
                    <option key={choice}>{choice}</option>
                  ))}
                </select>
              ) : (
                <input
                  id={`reading-${name}`}
                  defaultValue={text}
                  placeholder={usual}
                  onBlur={take}
                  onKeyDown={(event) => event.key === "Enter" && take(event)}
                />
              )}
            </div>
          );
        })}
      </div>
    </details>
  );
}
