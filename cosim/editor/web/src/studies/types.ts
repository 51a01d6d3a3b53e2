// What the server's package `studies` sends.

import type { ComponentProps } from "react";
import type { Field } from "../panels/Field";
import type { Key } from "../types";

/** By the name of each study's command. */
export const STUDIES = {
  compare: "Compare controllers",
  sweep: "Sweep keys",
  size: "Size PV and battery",
  linearize: "Linearise",
  fit: "Fit to a log",
  validate: "Validate",
};
export type Study = keyof typeof STUDIES;

/** A key and its new text, which is empty for its removal. */
export interface Setting {
  key: Key;
  text: string;
}

/** `settings` are what a click changes. The label of a field is its owner. */
export type Control = { label: string } & (
  | { kind: "heading" }
  | { kind: "item"; hasFields: boolean; settings: Setting[] }
  | { kind: "field"; field: ComponentProps<typeof Field>["field"] }
  | { kind: "tick"; help: string; isOn: boolean; settings: Setting[] }
  | { kind: "menu"; choices: { label: string; settings: Setting[] }[] }
);

export interface StudyForm {
  help: string;
  /** Why it cannot start yet. */
  lack: string;
  controls: Control[];
}

export interface ResultTable {
  title: string;
  header: string[];
  rows: string[][];
}

export interface StudyResult {
  headline: string;
  tables: ResultTable[];
  notes: string[];
  faults: string[];
  /** What gives the scenario the values that were found. */
  settings: Setting[];
  command: string;
}
