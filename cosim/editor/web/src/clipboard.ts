// Copying, cutting and pasting.

import { freePlace } from "./canvas/scene";
import { pointerPlace, reveal } from "./canvas/viewport";
import { cornerOf, isAutomatic, remove, reshaped, selectedShapes } from "./editing";
import { ask } from "./server";
import { complain, now, tell } from "./store";
import { inTurn } from "./sync";
import type { Point } from "./types";

interface Copy {
  text: string;
  /** Of the shapes that are in it. */
  ids: string[];
  /** The names of the selected shapes that cannot be copied. */
  leftOut: string[];
  corner: Point;
  size: Point;
  offsets: Record<string, Point>;
}
let copied: Copy | undefined;
/** The browser refused the last copy, so the system's clipboard has something older. */
let isOnlyHere = false;
addEventListener("blur", () => {
  isOnlyHere = false;
});

async function copyOfSelection(): Promise<Copy | undefined> {
  const [selection, { selected, trail }] = [selectedShapes(), now()];
  const answer = await inTurn(() =>
    ask<{ text: string; ids: Record<string, string> }>("copy", { trail, ids: selected }),
  );
  if (!answer || trail !== now().trail) return undefined;
  if (!answer.text) return void tell("Select something to copy first.");
  const shapes = selection.filter((shape) => answer.ids[shape.id]);
  const corner = cornerOf(shapes);
  return {
    text: answer.text,
    ids: Object.keys(answer.ids),
    leftOut: selection.filter((shape) => !answer.ids[shape.id]).flatMap((shape) => shape.box?.name ?? []),
    corner,
    size: [
      Math.max(...shapes.map((s) => s.x + s.width)) - corner[0],
      Math.max(...shapes.map((s) => s.y + s.height)) - corner[1],
    ],
    offsets: Object.fromEntries(shapes.map((s) => [answer.ids[s.id], [s.x - corner[0], s.y - corner[1]]])),
  };
}

/** Cutting deletes only what was copied. */
export async function copy(isCut: boolean) {
  const [{ trail }, found] = [now(), await copyOfSelection()];
  if (!found) return;
  copied = found;
  isOnlyHere = await navigator.clipboard.writeText(found.text).then(
    () => false,
    () => true,
  );
  if (isCut && trail === now().trail) await remove(found.ids);
  if (found.leftOut.length) tell(`Left here, as it cannot be copied: ${found.leftOut.join(", ")}.`);
}

async function insert(text: string, from: Copy | undefined, near: Point) {
  const place = from && !isAutomatic() && { offsets: from.offsets, at: freePlace(near, from.size) };
  reveal((await reshaped("paste", { text, ...place }))?.selected ?? []);
}

export function paste(fromClipboard: string) {
  const text = (!isOnlyHere && fromClipboard.replaceAll("\r\n", "\n")) || copied?.text;
  if (!text) return complain("There is nothing to paste; copy some blocks first.");
  return insert(text, text === copied?.text ? copied : undefined, pointerPlace());
}

export async function duplicate() {
  const found = await copyOfSelection();
  if (found) await insert(found.text, found, found.corner);
}
