// Keeps the page in step with the server. Changes are sent one at a time, in order.

import { ask } from "./server";
import { complain, messageOf, now, tell, update } from "./store";
import type { Item, State } from "./types";

let queue: Promise<unknown> = Promise.resolve();
let failures = 0;
let waiting = new AbortController();

export const pause = (milliseconds: number) => new Promise((resolve) => setTimeout(resolve, milliseconds));

/** Gives undefined if the task failed, of which the user is told. */
export function inTurn<Result>(task: () => Promise<Result>): Promise<Result | undefined> {
  const result = queue.then(task).catch((error) => {
    failures++;
    return void complain(error);
  });
  queue = result;
  return result;
}

/** Waits for all requests. Gives whether those that were still on their way have succeeded. */
export async function allSent() {
  const before = failures;
  for (let last: unknown; last !== queue; await last) last = queue;
  return failures === before;
}

export function take(state: State, trail: string[]) {
  const old = now();
  if (trail !== old.trail) return;
  if (state.selected?.length) update({ selected: state.selected });
  if (state.notice) tell(state.notice);
  if (old.state && state.revision < old.state.revision) return;
  update({ state, outage: null });
  if (state.isBroken && !old.state?.isBroken) update({ tab: "text" });
  if (state.levels.length <= trail.length) open(trail.slice(0, state.levels.length - 1));
}

export async function change(path: "edit" | "history", request: object, trail = now().trail) {
  const { forAll } = now();
  const state = await inTurn(() => ask<State>(path, { ...request, trail, forAll }));
  if (state) update({ notice: null });
  if (state) take(state, trail);
  return state;
}

export const edit = (operation: string, request: object = {}) => change("edit", { operation, ...request });

export function open(trail: string[]) {
  update({ trail, state: null, selected: [], moving: {}, forAll: false });
  waiting.abort();
}

export async function readPalette() {
  const answer = await ask<{ items: Item[] }>("palette", { trail: now().trail }).catch(() => null);
  if (answer) update({ palette: answer.items });
}

function tellOfDrafts({ wasRestored, otherDrafts, canUndo }: State) {
  const lines = [];
  if (wasRestored) lines.push(`Your unsaved work from last time is back.${canUndo ? " Undo drops it." : ""}`);
  if (otherDrafts) lines.push("Another editor left unsaved work on it too. The next cosim edit opens that.");
  if (lines.length) tell(lines.join("\n"));
}

export async function follow() {
  for (let isFirst = true; ; isFirst = false) {
    const { trail, state } = now();
    waiting = new AbortController();
    try {
      const news = await ask<State>(
        "state",
        { trail, ...(state && { since: state.revision }) },
        waiting.signal,
      );
      take(news, trail);
      if (isFirst) tellOfDrafts(news);
    } catch (error) {
      if (waiting.signal.aborted) continue;
      update({ outage: messageOf(error) });
      await pause(2000);
    }
  }
}
