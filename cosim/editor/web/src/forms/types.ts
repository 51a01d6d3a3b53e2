// The forms that the server sends. Its modules `forms` and `fields` make these.

import type { Key } from "../types";

/** Where a chosen file goes, and how the present one is read. */
export interface FileFacts {
  key: Key;
  /** The key is that of a table, which names the file. Otherwise the name is its value. */
  isTable: boolean;
  /** It is a file of time series, which can be plotted. */
  isTimed: boolean;
  name: string;
  columns: string[];
  /** The text of each key that can say how it is read. */
  reading: Record<string, string>;
}

export interface Times {
  /** In minutes since Monday began. */
  spans: [start: number, end: number][];
  months: number[];
  /** That gives them, unless the row as a whole does. */
  key: string;
}

export interface RowFacts {
  key: Key;
  fields: FieldFacts[];
  times: Times[];
}

export interface FieldFacts {
  shape: "value" | "table" | "named" | "rows" | "row";
  key: Key;
  name: string;
  unit: string;
  help: string;
  choices: string[];
  /** Values to offer, where others can be typed too. */
  suggestions?: string[];
  default: string;
  /** That of a value. The other shapes have none. */
  text: string;
  isGiven: boolean;
  inherited: boolean;
  /** This copy of a subsystem has it in place of the file's value. */
  isOverride: boolean;
  isUsual: boolean;
  /** What the server needs along with the text: the unit of a bare number, and the keys that it replaces. */
  typing: { unit?: string; as?: string; displaces?: string[] };
  /** The key that is given, and that this one would replace. */
  insteadOf?: string;
  file?: FileFacts;
  mayBeTable?: boolean;
  fields?: FieldFacts[];
  /** Each entry of this named table is a table. */
  holdsTables?: boolean;
  rows?: RowFacts[];
  /** The name of the cell that a new row starts with. */
  firstColumn?: string;
}

export interface FormFacts {
  help: string;
  /** Of the table to which other keys can be added. */
  key: Key | null;
  fields: FieldFacts[];
  inputs: FieldFacts[];
  /** The file's further tables, which have forms under their names. */
  tables?: { name: string; isGiven: boolean }[];
}

/** A field in its form. `within` is what its name starts with there, as "periods 2 ". */
export interface FieldProps {
  field: FieldFacts;
  owner: string;
  within?: string;
}
