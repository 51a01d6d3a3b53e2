import { useEffect } from "react";
import { update, useStore } from "../store";
import { Button } from "./Button";

const dismiss = () => update({ notice: null });

/** An error stays until it is dismissed, or the next change succeeds. */
export function Notice() {
  const notice = useStore((store) => store.notice);
  const outage = useStore((store) => store.outage);
  useEffect(() => {
    const timer = notice && !notice.isError ? setTimeout(dismiss, 1500 + 60 * notice.text.length) : undefined;
    return () => clearTimeout(timer);
  }, [notice]);
  if (!outage && !notice) return null;
  return (
    <div className={outage || notice?.isError ? "notice error" : "notice"} role="alert">
      <span>{outage ?? notice?.text}</span>
      {!outage && (
        <Button onClick={dismiss} aria-label="Dismiss">
          ×
        </Button>
      )}
    </div>
  );
}
