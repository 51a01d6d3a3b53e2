// The keyboard.

import { flip } from "./canvas/arranging";
import { fit, pointerPlace } from "./canvas/viewport";
import { copy, duplicate, paste } from "./clipboard";
import { enter, focusOn, remove, save, selectAll, step, ungroup } from "./editing";
import { run, stop } from "./running";
import { now, update } from "./store";
import { open } from "./sync";

interface Shortcut {
  keys: string[];
  help: string;
  act?: () => unknown;
  /** It works while the user types in a field, too. */
  anywhere?: boolean;
}

function leave() {
  const { selected, trail, notice } = now();
  if (selected.length || notice) update({ selected: [], notice: null });
  else if (trail.length) open(trail.slice(0, -1));
}

export const SHORTCUTS: Shortcut[] = [
  { keys: ["a letter"], help: "Add a block by its name" },
  { keys: ["Ctrl+Enter"], help: "Run", act: run, anywhere: true },
  { keys: ["Ctrl+."], help: "Stop", act: stop, anywhere: true },
  { keys: ["Ctrl+S"], help: "Save", act: save, anywhere: true },
  { keys: ["Ctrl+F"], help: "Find a block", act: () => update({ dialog: { kind: "find" } }) },
  { keys: ["Ctrl+Z"], help: "Undo", act: () => step("undo") },
  { keys: ["Ctrl+Y", "Ctrl+Shift+Z"], help: "Redo", act: () => step("redo") },
  { keys: ["Ctrl+A"], help: "Select all; or drag a frame, or click with Shift", act: selectAll },
  { keys: ["Ctrl+C"], help: "Copy, as TOML", act: () => copy(false) },
  { keys: ["Ctrl+X"], help: "Cut", act: () => copy(true) },
  { keys: ["Ctrl+V"], help: "Paste" },
  { keys: ["Ctrl+D"], help: "Duplicate", act: duplicate },
  { keys: ["Ctrl+G"], help: "Group into a subsystem", act: () => update({ dialog: { kind: "group" } }) },
  { keys: ["Ctrl+Shift+G"], help: "Ungroup a subsystem", act: ungroup },
  { keys: ["Ctrl+I"], help: "Flip, so that a block faces the other way", act: flip },
  { keys: ["Delete", "Backspace"], help: "Delete", act: () => remove() },
  { keys: ["F2"], help: "Rename", act: () => focusOn(".inspector .name") },
  {
    keys: ["Enter"],
    help: "Open a subsystem, or go to the form",
    act: () => enter(now().selected[0]),
  },
  { keys: ["Escape"], help: "Select nothing; then go up a level", act: leave },
  { keys: ["Space"], help: "Fit the diagram. The wheel zooms, and the right button pans.", act: () => fit() },
  { keys: ["?"], help: "This list", act: () => update({ dialog: { kind: "keys" } }) },
];

const isIn = (event: Event, selector: string) =>
  event.target instanceof Element && event.target.closest(selector);
const isTyping = (event: Event) => isIn(event, "input, textarea, select, dialog");

function nameOf(event: KeyboardEvent) {
  const key = event.key === " " ? "Space" : event.key.length === 1 ? event.key.toUpperCase() : event.key;
  return event.ctrlKey || event.metaKey ? `Ctrl+${event.shiftKey && key !== "." ? "Shift+" : ""}${key}` : key;
}

function onKey(event: KeyboardEvent) {
  const name = nameOf(event);
  const shortcut = SHORTCUTS.find((each) => each.act && each.keys.includes(name));
  const pressesButton = ["Enter", "Space"].includes(name) && isIn(event, "button, a, summary");
  const copiesText = name === "Ctrl+C" && getSelection()?.toString();
  if (event.altKey || pressesButton || copiesText || (isTyping(event) && !shortcut?.anywhere)) return;
  // An open dialog must be answered first: what is typed there would be neither saved nor run.
  if (isIn(event, "dialog")) return event.preventDefault();
  const { dialog } = now();
  if (shortcut) shortcut.act?.();
  else if (!/^\p{L}$/u.test(name)) return;
  else if (dialog?.kind === "add") update({ dialog: { ...dialog, text: dialog.text + event.key } });
  else update({ dialog: { kind: "add", text: event.key, at: pointerPlace() } });
  event.preventDefault();
}

export function listenToKeyboard() {
  addEventListener("keydown", onKey);
  addEventListener("paste", (event) => {
    if (!isTyping(event)) paste(event.clipboardData?.getData("text/plain") ?? "");
  });
}
