// What the user can do to the diagram.

import { currentScene, freePlace, positionsOf, sceneOf } from "./canvas/scene";
import { snapped } from "./canvas/shapes";
import { pointerPlace, reveal } from "./canvas/viewport";
import { address, ask, post } from "./server";
import { complain, now, tell, toggled, update } from "./store";
import { change, edit, finishTyping, inTurn, open, readPalette } from "./sync";
import type { Item, Point } from "./types";

/** Once a diagram is drawn by hand, all its blocks stay where they are. */
const drawn = (operation: string, request: object) =>
  edit(operation, { positions: positionsOf(currentScene()), ...request });

/** A home that has never been arranged by hand keeps arranging itself. */
const isAutomatic = () =>
  now().state?.boxes.some((box) => box.kind === "part" || box.kind === "site") &&
  !now().state?.boxes.some((box) => now().state?.positions[box.id]);

const reshaped = (operation: string, request: object) => (isAutomatic() ? edit : drawn)(operation, request);

export async function add({ kind, type, path }: Pick<Item, "kind" | "type" | "path">, near = pointerPlace()) {
  const request = { kind, type, path };
  const arrangesItself = kind === "home" || (["device", "part"].includes(kind) && isAutomatic());
  const state = await (arrangesItself
    ? edit("add", request)
    : drawn("add", { ...request, at: freePlace(near) }));
  if (state) reveal(arrangesItself ? [] : (state.selected ?? []));
}

export async function addFmu(file: File, near?: Point) {
  const stored = await inTurn(() => post<{ name: string }>(address("upload", { name: file.name }), file));
  if (!stored) return;
  await add({ kind: "block", type: "fmu", path: stored.name }, near);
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

export const toggleFolding = (id: string) => update({ unfolded: toggled(now().unfolded, id) });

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

const selectedShapes = () => currentScene().shapes.filter((shape) => now().selected.includes(shape.id));

function cornerOfSelection(): Point {
  const shapes = selectedShapes();
  return shapes.length ? [Math.min(...shapes.map((s) => s.x)), Math.min(...shapes.map((s) => s.y))] : [0, 0];
}

export const group = (name: string) => drawn("group", { ids: now().selected, name, at: cornerOfSelection() });

interface Copy {
  text: string;
  corner: Point;
  size: Point;
  offsets: Record<string, Point>;
}
let copied: Copy | undefined;

async function copyOfSelection(): Promise<Copy | undefined> {
  const [shapes, corner, { selected, trail }] = [selectedShapes(), cornerOfSelection(), now()];
  const answer = await inTurn(() => ask<{ text: string }>("copy", { trail, ids: selected }));
  if (!answer?.text) return undefined;
  const offsets = Object.fromEntries(shapes.map((s) => [s.box?.name, [s.x - corner[0], s.y - corner[1]]]));
  const size: Point = [
    Math.max(...shapes.map((s) => s.x + s.width)) - corner[0],
    Math.max(...shapes.map((s) => s.y + s.height)) - corner[1],
  ];
  return { text: answer.text, corner, size, offsets };
}

export async function copy(isCut: boolean) {
  const [ids, found] = [now().selected, await copyOfSelection()];
  if (!found) return tell("Select blocks or devices to copy.");
  copied = found;
  await navigator.clipboard.writeText(found.text).catch(() => {}); // it can still be pasted here
  if (isCut) await remove(ids);
}

async function insert(text: string, from: Copy | undefined, near: Point) {
  const place = from && !isAutomatic() && { offsets: from.offsets, at: freePlace(near, from.size) };
  reveal((await reshaped("paste", { text, ...place }))?.selected ?? []);
}

export function paste(fromClipboard: string) {
  const text = fromClipboard.replaceAll("\r\n", "\n") || copied?.text;
  if (!text) return complain("There is nothing to paste; copy some blocks first.");
  return insert(text, text === copied?.text ? copied : undefined, pointerPlace());
}

export async function duplicate() {
  const found = await copyOfSelection();
  if (found) await insert(found.text, found, found.corner);
}

export const step = (name: "undo" | "redo" | "keep" | "load") => change("history", { step: name });

export async function save() {
  if ((await finishTyping()) && (await change("history", { step: "save" }))) tell("Saved.");
}
