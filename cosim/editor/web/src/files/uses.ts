// What a file of time series can be used for, and what that means for the run.

import type { Folder, Preview, Use } from "./choosing";

const BLOCK: Use = {
  label: "a new block of the type series",
  added: { key: ["blocks", "data"], table: { type: "series" } },
};

/** The places for a file, with the likeliest first. */
export function usesFor(folder: Folder, suggestion: string[]): Use[] {
  const [table, ...names] = suggestion;
  const isSuggested = (use: Use) => String(use.field?.file?.key.slice(-names.length)) === String(names);
  const usual = folder.uses.filter((use) => use.field?.isUsual);
  const present = [...usual, ...folder.uses.filter((use) => !usual.includes(use))];
  const suggested = table === "blocks" ? [] : present.filter(isSuggested);
  const isNew = table && table !== "blocks" && !folder.isSite && !suggested.length;
  const added = isNew
    ? [{ label: `${names.join(" ")}, as a new part of the ${table}`, added: { key: suggestion } }]
    : [];
  const block = folder.isSite ? [] : [BLOCK];
  const likely =
    folder.hasBlocksOnly || table === "blocks"
      ? [...block, ...suggested, ...added]
      : [...suggested, ...added];
  return [...new Set([...likely, ...present, ...block])];
}

/** Whether the series covers the span that the scenario gives. A run without dates is not covered. */
export function covers(preview: Preview, span: Record<string, string>) {
  const series = preview.series.find((each) => each.column === preview.columns[0]);
  const local = (time?: string | null) => Date.parse(`${`${time} 00:00`.slice(0, 16).replace(" ", "T")}Z`);
  const [first, last] = [local(series?.start), local(series?.stop)];
  const { start, stop } = span;
  const isLength = start !== undefined && Number.isNaN(local(stop));
  return (
    (start === undefined || (first <= local(start) && local(start) < last)) &&
    (stop === undefined || isLength || (first < local(stop) && local(stop) <= last))
  );
}
