// What the user can do to the picture alone.

import { ask, download } from "../server";
import { now, tell } from "../store";
import { edit, inTurn } from "../sync";
import type { Point, Wire } from "../types";
import { currentScene, placesOf } from "./scene";

/** Turns the selected blocks round, so that their inputs and outputs change sides. */
export function flip() {
  const scene = currentScene();
  const chosen = scene.shapes.filter((shape) => shape.box && now().selected.includes(shape.id));
  if (!chosen.length) return tell("Select the blocks to flip.");
  const flipped = scene.shapes.filter((shape) => shape.isFlipped !== chosen.includes(shape));
  return edit("move", { ...placesOf(scene), flipped: flipped.map((shape) => shape.id) });
}

export const toggleFolding = (id: string) => edit("unfold", { id });

/** Without points, the wire finds its own way again. */
export function route(wire: Wire, points: Point[] = []) {
  const scene = currentScene();
  const { x = 0, y = 0 } = scene.shapes.find((shape) => shape.id === wire.target) ?? {};
  const corners = points.slice(1, -1).map(([across, down]) => [across - x, down - y]);
  return edit("route", { ...placesOf(scene), id: wire.id, corners });
}

export async function savePicture() {
  const { state, trail } = now();
  const answer = await inTurn(() => ask<{ svg: string }>("picture", { trail }));
  if (!answer) return;
  const link = URL.createObjectURL(new Blob([answer.svg], { type: "image/svg+xml" }));
  download(link, `${(state?.levels.at(-1) ?? "diagram").replace(/\.toml$/i, "")}.svg`);
  URL.revokeObjectURL(link);
}
