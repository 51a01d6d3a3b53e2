// Text that is typed but not taken yet. The server keeps it, so that it outlives its field and the page.

import { fit } from "./canvas/viewport";
import { ask } from "./server";
import { messageOf, now, type Store, update } from "./store";
import { allSent, inTurn, open, take } from "./sync";
import type { Entry, State } from "./types";

export type Place = Pick<Entry, "trail" | "owner" | "field" | "file">;

export const idOf = ({ file, trail, owner, field }: Place) => file || JSON.stringify([trail, owner, field]);

export const entryAt = (id: string, { typing, state }: Store = now()) =>
  typing[id] ?? state?.entries.find((each) => idOf(each) === id);

/** Those that the user must attend to: all but the one under their hands, unless that was refused before. */
export function waitingEntries(typing: Store["typing"], state: State | null) {
  const kept = state?.entries.filter((each) => !typing[idOf(each)]) ?? [];
  return [...kept, ...Object.values(typing).filter((each) => each.problem)];
}

const held = new WeakSet<Entry>();
const entering = new WeakSet<Entry>();
let canHold = true;

const setTyping = (entry: Entry) => update({ typing: { ...now().typing, [idOf(entry)]: entry } });

/** After each keystroke. Only the newest text is sent when its turn comes. */
export function type(entry: Entry) {
  setTyping(entry);
  if (!now().notice?.isError) update({ notice: null }); // it may say "Saved."
  inTurn(async () => {
    const newest = now().typing[idOf(entry)];
    if (!newest || held.has(newest) || entering.has(newest)) return;
    held.add(newest);
    canHold = await ask("hold", newest).then(Boolean, () => false);
  });
}

/** From now on the server's state says what is in the field, unless the user has typed on. */
function handOver(entry: Entry, state: State) {
  const { trail, selected } = now();
  const isStillSelected = selected.includes(entry.owner);
  if (String(trail) === String(entry.trail))
    take(isStillSelected ? state : { ...state, selected: [] }, trail);
  const { [idOf(entry)]: newest, ...others } = now().typing;
  if (newest === entry) update({ typing: others });
  if (now().notice?.isError) update({ notice: null });
}

export async function enter(entry: Entry) {
  if (entering.has(entry)) return;
  entering.add(entry);
  setTyping(entry);
  await inTurn(async () => {
    try {
      const state = await ask<State>("enter", entry);
      handOver(entry, state);
      const newer = now().typing[idOf(entry)];
      const isTaken = !state.entries.some((each) => idOf(each) === idOf(entry));
      if (newer?.file && isTaken) newer.request = { ...newer.request, was: entry.text };
    } catch (error) {
      canHold = false;
      if (now().typing[idOf(entry)] === entry) setTyping({ ...entry, problem: messageOf(error) });
      throw error;
    } finally {
      entering.delete(entry);
    }
  });
}

export async function discard(entry: Entry) {
  entering.add(entry); // so that leaving its field does not enter it
  setTyping(entry);
  const state = await inTurn(() => ask<State>("discard", entry));
  if (state) handOver(entry, state);
  else
    update({ typing: Object.fromEntries(Object.entries(now().typing).filter(([, each]) => each !== entry)) });
}

/** Enters what is still being typed. Gives whether that and all earlier requests reached the server. */
export function finishTyping() {
  const { typing, state } = now();
  const untried = state?.entries.filter((each) => !each.problem && !typing[idOf(each)]) ?? [];
  for (const entry of [...untried, ...Object.values(typing)]) enter(entry);
  return allSent();
}

/** Tries this level's entries again, once the user has chosen which copies a change applies to. */
export function enterAgain() {
  const { typing, state, trail, forAll } = now();
  for (const entry of waitingEntries(typing, state).filter((each) => String(each.trail) === String(trail)))
    enter({ ...entry, request: { ...entry.request, forAll } });
}

export function goToEntry(entry: Entry) {
  if (String(entry.trail) !== String(now().trail)) open(entry.trail);
  else if (!entry.file) fit([entry.owner]);
  update({ sought: idOf(entry), ...(entry.file ? { tab: "text" } : { selected: [entry.owner] }) });
}

export function guardEntries() {
  finishTyping(); // what a reload interrupted
  addEventListener("beforeunload", (event) => {
    if (!canHold && Object.keys(now().typing).length) event.preventDefault();
  });
}
