// Choosing a file for a field, or a field for a file that was dropped.

import { create } from "zustand";
import type { FieldFacts } from "../forms/types";
import { address, post } from "../server";
import { complain, messageOf } from "../store";
import type { Key } from "../types";

/** A place for a file: a field, or else a table that is yet to be added. */
export interface Use {
  label: string;
  owner?: string;
  field?: FieldFacts;
  added?: { key: Key; table?: object };
}

/** What the server's `data_files` says of the scenario's folder and its level. */
export interface Folder {
  names: string[];
  suffixes: string[];
  uses: Use[];
  isSite: boolean;
  hasBlocksOnly: boolean;
  reading: { name: string; default: string; description: string; choices: string[] }[];
  zone: string;
  /** The keys that set the run's span, unless this level's do not count. */
  span: Record<string, string> | null;
}

export interface Series {
  column: string;
  unit: string | null;
  start: string | null;
  stop: string | null;
  mean: number | null;
  kwh_per_day: number | null;
  problem: string | null;
}

export interface Preview {
  series: Series[];
  columns: string[];
  days: [day: string, value: number][];
  /** What the days' values are: the unit of their totals, or "mean". */
  daily: string;
  profile: [time: number, mean: number][];
  unit: string;
  notes: string[];
  warnings: string[];
  /** The key at which such a series is likeliest to stand. */
  suggestion: string[];
}

interface Choosing {
  isOpen: boolean;
  /** The field that asked for a file. Without one, the user says what it is for. */
  use: Use | null;
  name: string;
  /** What there is to say about copying a file to the folder. */
  copying: { text: string; isError?: boolean; isBusy?: boolean } | null;
}

const CLOSED: Choosing = { isOpen: false, use: null, name: "", copying: null };

export const useChoosing = create<Choosing>(() => CLOSED);
export const closeChooser = () => useChoosing.setState(CLOSED);

/** Opens the dialog in which a file is chosen. */
export const chooseFile = (use: Use | null = null) =>
  useChoosing.setState({ isOpen: true, use, name: use?.field?.file?.name ?? "", copying: null });

/** Copies a file to the scenario's folder, and shows it in the open dialog. */
export async function copyIn(file: File) {
  useChoosing.setState({ name: "", copying: { text: `Copying ${file.name}…`, isBusy: true } });
  try {
    const { name } = await post<{ name: string }>(address("upload", { name: file.name }), file);
    const text =
      name === file.name
        ? `${name} is now in the scenario's folder.`
        : `The folder has another ${file.name}, so this one is called ${name}.`;
    if (useChoosing.getState().isOpen) useChoosing.setState({ name, copying: { text } });
  } catch (error) {
    useChoosing.setState({ copying: { text: messageOf(error), isError: true } });
  }
}

/** The field of each button that chooses a file, so that a file can be dropped on it. */
export const usesOfButtons = new WeakMap<Element, Use>();

function onDrop(event: DragEvent) {
  const [file, ...others] = event.dataTransfer?.files ?? [];
  if (!file) return;
  event.preventDefault(); // or the browser would leave the page, and show the file
  const { isOpen } = useChoosing.getState();
  if (!isOpen && [file, ...others].every(({ name }) => /\.fmu$/i.test(name))) return; // the canvas takes those
  event.stopPropagation();
  if (others.length) return complain("Drop one file of data at a time.");
  const button =
    event.target instanceof Element && event.target.closest(".field, .rows")?.querySelector(".choose");
  if (!isOpen) chooseFile((button && usesOfButtons.get(button)) || null);
  copyIn(file);
}

const onDragOver = (event: DragEvent) =>
  event.dataTransfer?.types.includes("Files") && event.preventDefault();

/** Takes the files of data that are dropped anywhere on the page. Gives the function that ends this. */
export function listenToDrops() {
  const listening = new AbortController();
  addEventListener("drop", onDrop, { capture: true, signal: listening.signal });
  addEventListener("dragover", onDragOver, { signal: listening.signal });
  return () => listening.abort();
}
