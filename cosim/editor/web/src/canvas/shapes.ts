// The size of each box and note, and where its ports are. All of it lies on the grid.

import type { Box, Port } from "../types";

export const GRID = 10;
export const PITCH = 20; // between ports
export const LINE = 14; // of text
const MOST_PORTS = 6; // on a side, unless more are wired
const NOTE_WIDTH = 240;

export interface Pin {
  port: Port;
  text: string;
  y: number;
  isWired: boolean;
}

export interface Outline {
  id: string;
  box?: Box;
  width: number;
  height: number;
  lines: { text: string; role: "title" | "type" | "caption" | "text" }[];
  inputs: Pin[];
  outputs: Pin[];
  /** The number of ports that are not shown. */
  folded: number;
}

export interface Shape extends Outline {
  x: number;
  y: number;
}

export const snapped = (value: number) => Math.round(value / GRID) * GRID;
const atLeast = (value: number) => Math.ceil(value / GRID) * GRID;
const short = (text: string, most = 28) =>
  text.length > most ? `${text.slice(0, most / 2 - 1)}…${text.slice(-most / 2)}` : text;

const ruler = document.createElement("canvas").getContext("2d");
const widths = new Map<string, number>();

/** The fonts are those of canvas.css. */
function widthOf(text: string, isTitle = false) {
  const key = `${isTitle} ${text}`;
  if (ruler && !widths.has(key)) {
    ruler.font = `${isTitle ? "600 13px" : "11px"} system-ui, sans-serif`;
    widths.set(key, ruler.measureText(text).width);
  }
  return widths.get(key) ?? 0;
}

/** A part of a site shows only what is wired, as the site wires the rest. */
function shownPorts(box: Box, ports: Port[], wired: Set<string>, isUnfolded: boolean) {
  const isOfSite = box.kind === "device" || box.kind === "part";
  const isUsed = (port: Port) => wired.has(port.name) || port.value !== undefined;
  if (isUnfolded || (!isOfSite && ports.length <= MOST_PORTS)) return ports;
  let spare = isOfSite ? 0 : MOST_PORTS - ports.filter(isUsed).length;
  return ports.filter((port) => isUsed(port) || spare-- > 0);
}

export function outlineOf(
  box: Box,
  wired: Record<"inputs" | "outputs", Set<string>>,
  isUnfolded: boolean,
): Outline {
  const isTerminal = box.kind === "input" || box.kind === "output";
  const lines: Outline["lines"] = [{ text: short(box.name), role: "title" }];
  if (box.type && box.type !== box.name && box.type !== box.kind)
    lines.push({ text: short(box.type), role: "type" });
  if (box.caption) lines.push({ text: box.caption, role: "caption" });
  const head = isTerminal ? PITCH / 2 : snapped(LINE * lines.length + 6);
  const [inputs = [], outputs = []] = (["inputs", "outputs"] as const).map((side) =>
    shownPorts(box, box[side], wired[side], isUnfolded).map((port, row) => ({
      port,
      text: short(port.label) + (port.value === undefined ? "" : ` = ${short(port.value, 14)}`),
      y: head + PITCH * (row + 0.5),
      isWired: wired[side].has(port.name),
    })),
  );
  const rows = Math.max(inputs.length, outputs.length);
  const widest = (pins: Pin[]) => Math.max(0, ...pins.map((pin) => widthOf(pin.text)));
  const titles = lines.map((line) => widthOf(line.text, line.role === "title"));
  const folded = box.inputs.length + box.outputs.length - inputs.length - outputs.length;
  const hasFoot = box.kind === "block" && folded > 0;
  return {
    id: box.id,
    box,
    width: atLeast(Math.max(50, widest(inputs) + widest(outputs) + 14, ...titles) + 18),
    height: isTerminal ? 2 * PITCH : head + PITCH * rows + (hasFoot || !rows ? GRID : 0),
    lines,
    inputs,
    outputs,
    folded,
  };
}

export function outlineOfNote(id: string, text: string): Outline {
  const lines: string[] = [];
  for (const paragraph of text.split("\n")) {
    let line = "";
    for (const word of paragraph.match(/\S{1,30}\s*/g) ?? []) {
      if (line && widthOf(line + word) > NOTE_WIDTH) {
        lines.push(line);
        line = "";
      }
      line += word;
    }
    lines.push(line);
  }
  return {
    id,
    width: atLeast(Math.max(40, ...lines.map((line) => widthOf(line))) + 18),
    height: atLeast(LINE * lines.length + 10),
    lines: lines.map((line) => ({ text: line, role: "text" })),
    inputs: [],
    outputs: [],
    folded: 0,
  };
}

type Area = Pick<Shape, "x" | "y" | "width" | "height">;

export const touches = (a: Area, b: Area, gap: number) =>
  a.x < b.x + b.width + gap &&
  b.x < a.x + a.width + gap &&
  a.y < b.y + b.height + gap &&
  b.y < a.y + a.height + gap;

export const pinOf = (pins: Pin[], name: string) => pins.find((pin) => pin.port.name === name);
