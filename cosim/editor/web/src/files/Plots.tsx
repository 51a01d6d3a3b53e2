import { useState } from "react";
import { unitInWords } from "../forms/Words";
import type { Preview } from "./choosing";

const [WIDTH, HEIGHT, LEFT, TOP, BOTTOM] = [300, 164, 38, 6, 16];
const MILLISECONDS_A_DAY = 864e5;

export const rounded = (value: number) => value.toLocaleString("en", { maximumSignificantDigits: 3 });

interface Bar {
  from: number;
  to: number;
  value: number;
  label: string;
}

interface Props {
  title: string;
  unit: string;
  bars: Bar[];
  /** The words at the axis, each at a share of its length. */
  ticks: [share: number, text: string][];
}

/** Round numbers from zero, or below, to the highest value or above. */
function levelsOf(values: number[]) {
  const [low, high] = [Math.min(0, ...values), Math.max(0, ...values)];
  const least = (high - low || 1) / 4;
  const power = 10 ** Math.floor(Math.log10(least));
  const step = power * ([1, 2, 5].find((factor) => factor * power >= least) ?? 10);
  const first = Math.floor(low / step);
  return Array.from(
    { length: Math.max(Math.ceil(high / step) - first, 1) + 1 },
    (_, n) => (first + n) * step,
  );
}

function Bars({ title, unit, bars, ticks }: Props) {
  const [pointed, point] = useState<Bar>();
  const levels = levelsOf(bars.map((bar) => bar.value));
  const [low, high, first, last] = [
    levels[0] ?? 0,
    levels.at(-1) ?? 1,
    bars[0]?.from ?? 0,
    bars.at(-1)?.to ?? 1,
  ];
  const x = (at: number) => LEFT + ((WIDTH - LEFT) * (at - first)) / (last - first);
  const y = (value: number) => TOP + ((HEIGHT - TOP - BOTTOM) * (high - value)) / (high - low);
  const gap = bars.length < 70 ? 0.6 : 0;
  const outline = ({ from, to, value }: Bar) =>
    `M${x(from) + gap} ${y(0)}V${y(value)}H${x(to) - gap}V${y(0)}z`;
  return (
    <figure>
      <figcaption>
        <b>{title}</b>{" "}
        <span className="hint">
          {pointed && `${pointed.label}: ${rounded(pointed.value)} `}
          {unitInWords(unit)}
        </span>
      </figcaption>
      <svg
        viewBox={`0 0 ${WIDTH} ${HEIGHT}`}
        role="img"
        aria-label={title}
        onMouseLeave={() => point(undefined)}
        onMouseMove={({ clientX, currentTarget }) => {
          const { left, width } = currentTarget.getBoundingClientRect();
          const at = (WIDTH * (clientX - left)) / width;
          point(bars.find((bar) => x(bar.from) <= at && at < x(bar.to)));
        }}
      >
        {levels.map((level) => (
          <g key={level}>
            <line x1={LEFT} x2={WIDTH} y1={y(level)} y2={y(level)} />
            <text x={LEFT - 4} y={y(level) + 3} textAnchor="end">
              {rounded(level)}
            </text>
          </g>
        ))}
        <path d={bars.map(outline).join("")} />
        {pointed && <path className="pointed" d={outline(pointed)} />}
        {ticks.map(([share, text]) => (
          <text
            key={share}
            x={LEFT + share * (WIDTH - LEFT)}
            y={HEIGHT - 3}
            textAnchor={(["start", "end"] as const)[share] ?? "middle"}
          >
            {text}
          </text>
        ))}
      </svg>
    </figure>
  );
}

/** The days of a typical year have no year. */
function dayBar([day, value]: Preview["days"][number]): Bar {
  const hasYear = day.length > 5;
  const date = new Date(hasYear ? day : `2000-${day}`);
  const from = date.getTime() / MILLISECONDS_A_DAY;
  const year = hasYear ? "numeric" : undefined;
  const label = date.toLocaleDateString("en-GB", { timeZone: "UTC", day: "numeric", month: "short", year });
  return { from, to: from + 1, value, label };
}

const ends = (bars: Bar[]): Props["ticks"] => [
  [0, bars[0]?.label ?? ""],
  [1, bars.at(-1)?.label ?? ""],
];

const clock = (hour: number) => `${Math.floor(hour)}:${String(Math.round(60 * (hour % 1))).padStart(2, "0")}`;

/** Each day of a series and its average day or, if it has no dates, its course. */
export function Plots({ preview }: { preview: Preview }) {
  const { profile, unit, daily } = preview;
  const days = preview.days.map(dayBar);
  const step = Math.min(
    ...profile.slice(1).map(([at], number) => at - (profile[number]?.[0] ?? 0)),
    days.length ? 1 : Infinity,
  );
  const course = profile.map(([from, value]) => ({
    from,
    to: from + (Number.isFinite(step) ? step : 1),
    value,
    label: days.length ? clock(from) : `${rounded(from)} s`,
  }));
  if (!days.length)
    return (
      <div className="days">
        <Bars title="Over time" unit={unit} bars={course} ticks={ends(course)} />
      </div>
    );
  const [first, last] = [course[0]?.from ?? 0, course.at(-1)?.to ?? 24];
  const hours = [0, 6, 12, 18, 24].filter((hour) => first <= hour && hour <= last);
  return (
    <div className="days">
      <Bars title="Each day" unit={daily === "mean" ? unit : daily} bars={days} ticks={ends(days)} />
      <Bars
        title="An average day"
        unit={unit}
        bars={course}
        ticks={hours.map((hour) => [(hour - first) / (last - first), clock(hour)])}
      />
    </div>
  );
}
