// All that the page remembers. The scenario itself is kept by the server.

import { create } from "zustand";
import type { Study } from "./studies/types";
import type { Entry, Item, Jobs, Point, State } from "./types";

export type Tab = "scope" | "study" | "problems" | "text";
export type Dialog =
  { kind: "add"; text: string; at: Point } | { kind: "find" | "group" | "export" | "keys" };

export interface Store {
  state: State | null;
  /** The boxes that were opened to get to this level. */
  trail: string[];
  palette: Item[];
  selected: string[];
  /** Positions that the server does not know yet. */
  moving: Record<string, Point>;
  /** Entries that the server has not answered yet, by the id of their place. */
  typing: Record<string, Entry>;
  /** The place of an entry whose field takes the focus as soon as it is shown. */
  sought: string | null;
  /** Changes apply to all copies of this subsystem. */
  forAll: boolean;
  jobs: Jobs;
  plotted: string[];
  tab: Tab | null;
  /** The study whose form is shown while nothing is selected. */
  study: Study | null;
  dialog: Dialog | null;
  notice: { text: string; isError: boolean } | null;
  /** Why the server cannot be reached. */
  outage: string | null;
}

const KEPT = `cosim ${location.search}`;
const kept: Partial<Store> = JSON.parse(sessionStorage.getItem(KEPT) ?? "{}");

export const useStore = create<Store>(() => ({
  state: null,
  trail: [],
  palette: [],
  selected: [],
  moving: {},
  typing: {},
  sought: null,
  forAll: false,
  jobs: { run: null, previous: null, study: null, export: null, totals: [] },
  plotted: [],
  tab: null,
  study: null,
  dialog: null,
  notice: null,
  outage: null,
  ...kept,
}));

addEventListener("pagehide", () => {
  const { trail, plotted, tab, study, typing } = useStore.getState();
  sessionStorage.setItem(KEPT, JSON.stringify({ trail, plotted, tab, study, typing }));
});

export const now = useStore.getState;
export const update = useStore.setState;
export const tell = (text: string) => update({ notice: { text, isError: false } });
export const messageOf = (error: unknown) => (error instanceof Error ? error.message : String(error));
export const complain = (error: unknown) => update({ notice: { text: messageOf(error), isError: true } });
export const toggled = (list: string[], item: string) =>
  list.includes(item) ? list.filter((each) => each !== item) : [...list, item];
