import { useState } from "react";
import type { FieldFacts, RowFacts } from "./types";
import { unitInWords } from "./Words";

const DAYS = ["Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun"];
const MONTHS = [...Array(12).keys()].map((month) =>
  new Date(2001, month).toLocaleString("en", { month: "long" }),
);
const DAY = 24 * 60; // minutes
const [LEFT, TOP, WIDTH, HEIGHT, GAP] = [28, 13, 256, 12, 2]; // of the days' bars
const COLOURS = 6; // that the styles have
const WHEN = ["hours", "weekdays", "months"]; // keys that the picture itself shows

export const colourOf = (lane: number, row: number) =>
  `var(--row-${(3 * Math.max(lane, 0) + row) % COLOURS})`;

export const hasTimes = (field: FieldFacts) => Boolean(field.rows?.some((row) => row.times.length));

function labelOf(field: FieldFacts, row: RowFacts, isAlone: boolean) {
  const given = row.fields.filter((cell) => cell.shape === "value" && cell.text && !WHEN.includes(cell.name));
  const unit = ({ text, unit }: FieldFacts) => (Number.isNaN(Number(text)) ? "" : unitInWords(unit));
  const words = given.map((cell) => `${cell.name} ${cell.text} ${unit(cell)}`.trim());
  if (!words.length) return field.name;
  return `${isAlone ? "" : `${field.name}: `}${words.join(", ")}`;
}

/** What is drawn for each row. Each field has a lane of the day's bar, in which later rows cover earlier ones. */
function layersOf(fields: FieldFacts[]) {
  return fields.flatMap((field, lane) =>
    (field.rows ?? []).flatMap((row, number) =>
      row.times.map((times) => ({
        ...times,
        id: `${field.name} ${number} ${times.key}`,
        lane,
        label: times.key || labelOf(field, row, fields.length === 1),
        colour: colourOf(lane, number + (times.key ? 3 : 0)),
      })),
    ),
  );
}

/** A span as a piece for each day that it touches. */
const byDay = ([start, end]: [number, number]) =>
  DAYS.map((_, day) => ({
    day,
    from: Math.max(start - day * DAY, 0),
    to: Math.min(end - day * DAY, DAY),
  })).filter(({ from, to }) => from < to);

const across = (minute: number) => LEFT + (WIDTH * minute) / DAY;
const down = (day: number) => TOP + day * (HEIGHT + GAP);

/** The hours of the week at which the rows of these fields hold. */
export function Week({ fields }: { fields: FieldFacts[] }) {
  const all = layersOf(fields);
  const seasonal = all.find((layer) => layer.months.length < 12);
  const [chosen, choose] = useState<number>();
  const month = (seasonal && chosen) ?? seasonal?.months[0] ?? 0;
  const layers = all.filter((layer) => layer.months.includes(month));
  const height = HEIGHT / fields.length;
  return (
    <figure className="week">
      <svg viewBox={`0 0 ${LEFT + WIDTH + 8} ${down(7)}`} role="img" aria-label="The week">
        {DAYS.map((name, day) => (
          <g key={name}>
            <text x={0} y={down(day) + HEIGHT - 2}>
              {name}
            </text>
            <rect className="day" x={LEFT} y={down(day)} width={WIDTH} height={HEIGHT} />
          </g>
        ))}
        {layers.map(({ id, spans, lane, colour, label }) => (
          <path
            key={id}
            fill={colour}
            d={spans
              .flatMap(byDay)
              .map(
                ({ day, from, to }) =>
                  `M${across(from)} ${down(day) + lane * height}H${across(to)}v${height}H${across(from)}z`,
              )
              .join("")}
          >
            <title>{label}</title>
          </path>
        ))}
        {[0, 3, 6, 9, 12, 15, 18, 21, 24].map((hour) => (
          <g key={hour}>
            <text x={across(60 * hour)} y={TOP - 4} textAnchor="middle">
              {hour}
            </text>
            <line x1={across(60 * hour)} x2={across(60 * hour)} y1={TOP} y2={down(7) - GAP} />
          </g>
        ))}
      </svg>
      <figcaption>
        {seasonal && (
          <select aria-label="Month" value={month} onChange={({ target }) => choose(Number(target.value))}>
            {MONTHS.map((name, number) => (
              <option key={name} value={number}>
                {name}
              </option>
            ))}
          </select>
        )}
        {layers.map(({ id, colour, label }) => (
          <span key={id}>
            <i style={{ background: colour }} /> {label}
          </span>
        ))}
      </figcaption>
    </figure>
  );
}
