import { type KeyboardEvent, useEffect, useRef } from "react";
import { viewport } from "../canvas/viewport";
import { discard, enter, entryAt, idOf, type Place, type } from "../entries";
import { now, update, useStore } from "../store";
import type { Entry } from "../types";

/** Ties a field of this level to its entry. `request` is the edit that takes the text. */
export function useEntry<Field extends HTMLElement>(within: Omit<Place, "trail">) {
  const place = { ...within, trail: useStore((store) => store.trail) };
  const id = idOf(place);
  const entry = useStore((store) => entryAt(id, store));
  const isSought = useStore((store) => store.sought === id);
  const ref = useRef<Field>(null);
  useEffect(() => {
    if (!isSought) return;
    for (let at: Element | null = ref.current; at; at = at.parentElement)
      if (at instanceof HTMLDetailsElement) at.open = true;
    ref.current?.focus();
    update({ sought: null });
  }, [isSought]);
  const entryOf = (text: string, request: Entry["request"]): Entry => ({
    ...place,
    text,
    request: { ...request, forAll: now().forAll },
    problem: entry?.problem ?? "",
  });
  return {
    entry,
    ref,
    type: (text: string, request: Entry["request"]) => type(entryOf(text, request)),
    /** One that was refused is tried again, as the reason may have gone. */
    enter(request: (text: string) => Entry["request"]) {
      const present = entryAt(id);
      if (present) enter(now().typing[id] ?? entryOf(present.text, request(present.text)));
    },
    discardOnEscape(event: KeyboardEvent) {
      if (event.key !== "Escape") return;
      if (entry) discard(entry);
      viewport.element?.focus();
    },
  };
}
