import { useEffect, useState } from "react";
import { ask } from "../server";
import { useStore } from "../store";

/** What the server says to a question about this level, asked again whenever the scenario changes. */
export function useAnswer<Answer>(path: string, id?: string) {
  const revision = useStore((store) => store.state?.revision);
  const trail = useStore((store) => store.trail);
  const [answer, setAnswer] = useState<Answer>();
  useEffect(() => {
    const asking = new AbortController();
    if (revision !== undefined) ask<Answer>(path, { trail, id }, asking.signal).then(setAnswer, () => {});
    return () => asking.abort();
  }, [path, id, revision, trail]);
  return answer;
}
