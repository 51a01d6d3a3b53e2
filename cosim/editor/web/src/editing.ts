// What the user can do to the diagram.

import { currentScene, freePlace, placesOf, positionsOf, sceneOf } from "./canvas/scene";
import { type Shape, snapped } from "./canvas/shapes";
import { pointerPlace, reveal } from "./canvas/viewport";
import { finishTyping } from "./entries";
import { address, post } from "./server";
import { now, tell, update } from "./store";
import { change, edit, inTurn, open, readPalette } from "./sync";
import type { Item, Point } from "./types";

/** Once a diagram is drawn by hand, all its blocks stay where they are. */
const drawn = (operation: string, request: object) =>
  edit(operation, { ...placesOf(currentScene()), ...request });

/** A home that has never been arranged by hand keeps arranging itself. */
export const isAutomatic = () =>
  now().state?.boxes.some((box) => box.kind === "part" || box.kind === "site") &&
  !now().state?.boxes.some((box) => now().state?.positions[box.id]);

export const reshaped = (operation: string, request: object) =>
  (isAutomatic() ? edit : drawn)(operation, request);

export async function add({ kind, type, path }: Pick<Item, "kind" | "type" | "path">, near = pointerPlace()) {
  if (kind === "scope") return openScope();
  const request = { kind, type, path };
  const arrangesItself = kind === "home" || (["device", "part", "site"].includes(kind) && isAutomatic());
  const state = await (arrangesItself
    ? edit("add", request)
    : drawn("add", { ...request, at: freePlace(near) }));
  if (state) reveal(arrangesItself ? [] : (state.selected ?? []));
}

/** Any wire can be plotted, so there is no block for that. */
function openScope() {
  update({ tab: "scope" });
  tell("The scope is below the diagram. Click a wire to plot it there.");
}

export async function addSiteLike(id: string) {
  const place = !isAutomatic() && { at: freePlace(cornerOf(selectedShapes())) };
  reveal((await reshaped("add", { kind: "site", id, ...place }))?.selected ?? []);
}

export async function addFmu(file: File, near?: Point) {
  const { trail } = now();
  const stored = await inTurn(() => post<{ name: string }>(address("upload", { name: file.name }), file));
  if (!stored) return;
  if (trail === now().trail) await add({ kind: "block", type: "fmu", path: stored.name }, near);
  else tell(`${stored.name} is now in the palette.`);
  readPalette();
}

export const connect = (source: string, output: string, target: string, input: string) =>
  reshaped("connect", { source, output, target, input });

/** A wire that is dropped on a block goes to its first free input. */
export function connectToBlock(source: string, output: string, target: string) {
  const shape = currentScene().shapes.find((each) => each.id === target && target !== source);
  const free = shape?.inputs.find(({ port, isWired }) => !isWired && port.value === undefined);
  if (free) connect(source, output, target, free.port.name);
}

export function focusOn(selector: string) {
  const field = document.querySelector<HTMLInputElement>(selector);
  field?.focus();
  field?.select?.();
}

export const enter = (id: string | undefined) =>
  openBox(id) || focusOn(".inspector :is(.field .value, textarea)");

export async function finishMove() {
  const { moving } = now();
  const resting = positionsOf(sceneOf({ ...now(), moving: {} }));
  if (Object.entries(moving).some(([id, to]) => String(to.map(snapped)) !== String(resting[id])))
    await drawn("move", {});
  if (now().moving === moving) update({ moving: {} });
}

export async function remove(ids = now().selected) {
  if (ids.length && (await reshaped("remove", { ids }))) update({ selected: [] });
}

export async function arrange() {
  if (await edit("arrange", { ids: now().state?.boxes.map((box) => box.id) })) reveal([]);
}

export const selectAll = () => update({ selected: currentScene().shapes.map((shape) => shape.id) });

export function openBox(id: string | undefined) {
  const box = now().state?.boxes.find((each) => each.id === id);
  if (box?.opens) open([...now().trail, box.id]);
  return box?.opens ?? false;
}

export const selectedShapes = () =>
  currentScene().shapes.filter((shape) => now().selected.includes(shape.id));

export const cornerOf = (shapes: Shape[]): Point =>
  shapes.length ? [Math.min(...shapes.map((s) => s.x)), Math.min(...shapes.map((s) => s.y))] : [0, 0];

export const group = (name: string) =>
  drawn("group", { ids: now().selected, name, at: cornerOf(selectedShapes()) });

export async function ungroup() {
  const [id, ...others] = selectedShapes().map((shape) => shape.id);
  if (!id || others.length) return tell("Select one subsystem to ungroup.");
  reveal((await drawn("ungroup", { id }))?.selected ?? []);
}

export const step = (name: "undo" | "redo" | "keep" | "load") => change("history", { step: name });

export async function save() {
  if (!(await finishTyping()) || !(await change("history", { step: "save" }))) return;
  const { state, typing } = now();
  const hasChangedSince = state?.unsaved.length || Object.keys(typing).length;
  if (!hasChangedSince) tell("Saved.");
}
