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

/** Sends a value that is still being typed. Gives whether that and all earlier changes were taken. */
export async function finishTyping() {
  const [typing, before] = [document.activeElement, failures];
  if (typing instanceof HTMLElement) {
    typing.blur();
    typing.focus();
  }
  await queue;
  return failures === before;
}

function take(state: State, trail: string[]) {
  const old = now();
  if (trail !== old.trail) return;
  if (state.selected?.length) update({ selected: state.selected });
  if (old.state && state.revision < old.state.revision) return;
  update({ state, outage: null });
  if (state.isBroken && !old.state?.isBroken) update({ tab: "text" });
  if (state.levels.length <= trail.length) open(trail.slice(0, state.levels.length - 1));
}

export async function change(path: "edit" | "history", request: object, trail = now().trail) {
  const state = await inTurn(() => ask<State>(path, { ...request, trail }));
  if (state) take(state, trail);
  if (state && now().notice?.isError) update({ notice: null });
  return state;
}

export const edit = (operation: string, request: object = {}) => change("edit", { operation, ...request });

export function open(trail: string[]) {
  update({ trail, state: null, selected: [], unfolded: [], moving: {} });
  waiting.abort();
}

export async function readPalette() {
  const answer = await ask<{ items: Item[] }>("palette", { trail: now().trail }).catch(() => null);
  if (answer) update({ palette: answer.items });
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
      if (isFirst && news.wasRestored) tell("Your unsaved work from last time is back. Undo drops it.");
    } catch (error) {
      if (waiting.signal.aborted) continue;
      update({ outage: messageOf(error) });
      await pause(2000);
    }
  }
}
