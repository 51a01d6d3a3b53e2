// What the server sends. Its modules `picture`, `palette`, `editor` and `jobs` make these.

import type { Drawing } from "./canvas/shapes";
import type { Study, StudyResult } from "./studies/types";

export type Point = [x: number, y: number];
export type Key = (string | number)[];

export interface Port {
  name: string;
  label: string;
  unit: string;
  size: number;
  help: string;
  optional: boolean;
  /** The constant that an input is given. */
  value?: string;
  /** A site wires it by itself. */
  fixed?: boolean;
  signals?: string[];
}

export interface Box {
  id: string;
  kind: "block" | "device" | "part" | "site" | "input" | "output" | "elsewhere";
  name: string;
  type: string;
  step: string | null;
  opens: boolean;
  inputs: Port[];
  outputs: Port[];
}

export interface Wire {
  id: string;
  source: string;
  output: string;
  target: string;
  input: string;
  title: string;
  signals: string[];
  delayed: boolean;
  loop: boolean;
  fixed: boolean;
}

export interface Problem {
  where: string;
  text: string;
  key: string[];
  box: string | null;
  wires: string[];
}

/** Text that is typed but not part of the scenario yet. */
export interface Entry {
  trail: string[];
  /** The id of the box, wire or note whose form it is in. */
  owner: string;
  field: string;
  /** The path of the file whose whole text it is, or else empty. */
  file: string;
  text: string;
  /** The edit that takes the text. */
  request: { operation: string; name?: string; was?: string; [key: string]: unknown };
  /** Why it was refused. */
  problem: string;
}

export interface Parameter {
  name: string;
  text: string;
  /** The result, if it is a formula. */
  value: string;
  inherited: boolean;
  isOverride: boolean;
}

export interface State {
  revision: number;
  levels: string[];
  file: string;
  /** How often the scenario uses that file. */
  copies: number;
  boxes: Box[];
  wires: Wire[];
  drawing: Drawing;
  positions: Record<string, Point>;
  notes: Record<string, string>;
  problems: Problem[];
  warnings: (Problem & { isOfRun?: boolean })[];
  remarks: string[];
  isChecking: boolean;
  isBroken: boolean;
  unsaved: string[];
  conflicts: string[];
  entries: Entry[];
  wasRestored: boolean;
  /** How many other editors have left unsaved work on this scenario. */
  otherDrafts: number;
  /** Why unsaved work would not survive the editor. */
  draftProblem: string;
  canUndo: boolean;
  canRedo: boolean;
  parameters: Parameter[];
  /** The new names that each step so far, or its undoing, gave to signals. */
  renames: Record<string, string>[];
  selected?: string[];
  /** What the user should know of the change that this answers. */
  notice?: string;
}

export interface Item {
  group: string;
  label: string;
  help: string;
  kind: string;
  type: string;
  path?: string;
  /** The other names that a search finds it by. */
  names: string[];
}

export interface Job {
  id: number;
  state: "running" | "done" | "failed" | "stopped";
  activity: string;
  share: number | null;
  outcome: string;
  warnings: string[];
  messages: string[];
  rows: number;
  zone: string | null;
  span: [number, number] | null;
  hasReport: boolean;
  /** Those that can be downloaded. */
  files?: string[];
  /** The scenario has changed since it began, in a way that can change its results. */
  isOutdated: boolean;
}

export type Figure = [label: string, value: string, unit: string];

/** The figures of a complete run. */
export interface Totals {
  /** The id of its job. */
  run: number;
  groups: [title: string, figures: Figure[]][];
  isOutdated: boolean;
}

export interface Jobs extends Record<"run" | "previous" | "export", Job | null> {
  study: (Job & { study: Study; result?: StudyResult }) | null;
  /** Of the last two complete runs, with the newer first. */
  totals: Totals[];
}

export interface Trace {
  name: string;
  unit: string;
  held: boolean;
  /** No point was left out. */
  isWhole: boolean;
  x: number[];
  y: (number | null)[];
}

/** For each signal that was asked for, a trace of each element. */
export type Traces = Record<"run" | "previous", Trace[][]>;
