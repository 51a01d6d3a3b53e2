// Which field a problem of the check belongs to.

import { useStore } from "../store";
import type { Key, Problem } from "../types";

/** Whether the problem is at this key or below it. Its own key leaves out the rows, which `where` counts from 1. */
export function isWithin(problem: Problem, key: Key) {
  const names = key.filter((each) => typeof each === "string");
  const rows = [...problem.where.matchAll(/\[(\d+)\]/g)].map((found) => Number(found[1]) - 1);
  return (
    names.every((name, depth) => name === problem.key[depth]) &&
    key.filter((each) => typeof each === "number").every((row, depth) => row === rows[depth])
  );
}

const NONE: Problem[] = [];

export const useProblems = () => useStore((store) => store.state?.problems ?? NONE);

/** Those within a key that are within none of the keys below it, which show their own. */
export const problemsAt = (problems: Problem[], key: Key, below: { key: Key }[] = []) =>
  problems.filter((each) => isWithin(each, key) && !below.some((inner) => isWithin(each, inner.key)));
