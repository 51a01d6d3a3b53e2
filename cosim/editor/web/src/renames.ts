// Plots follow a signal that is renamed or grouped, and follow it back when that is undone.

import { update, useStore } from "./store";
import type { State } from "./types";

/** As `renamed` in the server's module `signal_names`. */
function renamed(signal: string, names: State["renames"][number]) {
  const [, stem = "", index = ""] = /^([^[]*)(.*)$/.exec(signal) ?? [];
  if (Object.hasOwn(names, signal)) return names[signal] ?? signal;
  if (Object.hasOwn(names, stem)) return names[stem] + index;
  for (let end = stem.length; end > 0; end--) {
    const start = names[`${stem.slice(0, end)}*`];
    if (start) return start.slice(0, -1) + signal.slice(end);
  }
  return signal;
}

export function followRenames() {
  let followed: number | undefined;
  useStore.subscribe(({ state, plotted }) => {
    if (!state || state.renames.length === followed) return;
    const news = state.renames.slice(followed ?? state.renames.length);
    followed = state.renames.length;
    if (news.length) update({ plotted: [...new Set(plotted.map((signal) => news.reduce(renamed, signal)))] });
  });
}
