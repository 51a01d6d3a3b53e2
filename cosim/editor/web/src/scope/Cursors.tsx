import { Button } from "../panels/Button";
import { CURSOR_NAMES, knownZone } from "./plotting";

/** The exact values at the cursors, which the server has moved to the nearest rows. */
export interface Readings {
  times: number[];
  /** How long it is from one cursor to the other. */
  apart: string;
  rows: { name: string; unit: string; values: (number | null)[]; texts: string[] }[];
}

/** A click adds a cursor or, once there are two, moves the nearer one. */
export function withCursor(times: number[], time: number) {
  const [a, b] = times;
  if (a === undefined || b === undefined) return [...times, time];
  return Math.abs(time - a) < Math.abs(time - b) ? [time, b] : [a, time];
}

function momentOf(time: number, zone: string | null) {
  if (!zone) return `${Number(time.toPrecision(12))} s`;
  const date = { timeZone: knownZone(zone), day: "numeric", month: "short" } as const;
  const clock = { hour: "2-digit", minute: "2-digit", second: time % 60 ? "2-digit" : undefined } as const;
  return new Date(1000 * time).toLocaleString("en-GB", { ...date, ...clock }).replace(", ", "\n");
}

interface Props {
  readings: Readings;
  zone: string | null;
  onRemove: () => void;
}

export function Cursors({ readings, zone, onRemove }: Props) {
  const { times, apart, rows } = readings;
  const heads = [...CURSOR_NAMES.slice(0, times.length), ...(apart ? ["B − A"] : [])];
  const moments = { name: "time", unit: "", texts: [...times.map((time) => momentOf(time, zone)), apart] };
  return (
    <table aria-label="Cursors" className="cursors">
      <thead>
        <tr>
          <td>
            <Button aria-label="Remove the cursors" onClick={onRemove}>
              cursors ×
            </Button>
          </td>
          {heads.map((head) => (
            <th key={head}>{head}</th>
          ))}
          <td />
        </tr>
      </thead>
      <tbody>
        {[moments, ...rows].map(({ name, unit, texts }) => (
          <tr key={name}>
            <th>{name}</th>
            {heads.map((head, place) => (
              <td key={head}>{texts[place]}</td>
            ))}
            <td className="hint unit">{unit}</td>
          </tr>
        ))}
      </tbody>
    </table>
  );
}
