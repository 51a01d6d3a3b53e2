// Shapes and wires as SVG, for the canvas and for the saved picture alike.

import type { Wire } from "../types";
import type { Route } from "./routing";
import { LINE, type Outline } from "./shapes";

const COLOURS = 6;
export const classes = (...names: (string | false | undefined)[]) => names.filter(Boolean).join(" ");
export const stepClass = (steps: string[], step?: string | null) =>
  step ? `step${steps.indexOf(step) % COLOURS}` : "";

export function ShapeDrawing({
  shape,
  colour,
  problems = [],
}: {
  shape: Outline;
  colour: string;
  problems?: string[];
}) {
  const { box, width, height, lines } = shape;
  const isTerminal = box?.kind === "input" || box?.kind === "output";
  const top = isTerminal ? (height - LINE * lines.length) / 2 - 3 : 2;
  return (
    <g className={classes("shape", box?.kind ?? "note", colour, problems.length > 0 && "faulty")}>
      {problems.length > 0 && <title>{problems.join("\n")}</title>}
      {box?.opens && <rect className="body" x={3} y={-3} width={width} height={height} rx={4} />}
      <rect className="body" width={width} height={height} rx={isTerminal ? height / 2 : 4} />
      {lines.map(({ text, role }, row) => (
        // biome-ignore lint/suspicious/noArrayIndexKey: a line is known by its place alone
        <text key={row} className={role} x={box ? width / 2 : 9} y={top + LINE * (row + 1)}>
          {text}
        </text>
      ))}
      {shape.inputs.map(({ port, text, y, isWired }) => (
        <g key={port.name}>
          <text x={7} y={y + 3.5}>
            {text}
          </text>
          {!isWired && port.value === undefined && <circle className="pin" cy={y} r={3} />}
        </g>
      ))}
      {shape.outputs.map(({ port, text, y, isWired }) => (
        <g key={port.name}>
          <text className="right" x={width - 7} y={y + 3.5}>
            {text}
          </text>
          {!isWired && <circle className="pin" cx={width} cy={y} r={3} />}
        </g>
      ))}
      {box?.kind === "block" && shape.folded > 0 && (
        <text className="caption more" x={width / 2} y={height - 4}>
          {shape.folded} more
        </text>
      )}
      {problems.length > 0 && (
        <g className="badge" transform={`translate(${width - 1} 1)`}>
          <circle r={7} />
          <text y={4}>!</text>
        </g>
      )}
    </g>
  );
}

export const pathOf = ({ points }: Route) => `M${points.join("L")}`;

export function WireDrawing({ wire, marks }: { wire: Wire & Route; marks?: string }) {
  const [x = 0, y = 0] = wire.points.at(-1) ?? [];
  return (
    <g
      className={classes(
        "wire",
        wire.delayed && "delayed",
        wire.loop && "loop",
        wire.fixed && "fixed",
        marks,
      )}
    >
      <path className="line" d={pathOf(wire)} />
      <path className="solid" d={`M${x} ${y}l-8 -3.5v7z`} />
      {wire.joints.map(([cx, cy]) => (
        <circle className="solid" key={`${cx} ${cy}`} cx={cx} cy={cy} r={2.8} />
      ))}
    </g>
  );
}
