import { type ComponentProps, type KeyboardEvent, useEffect, useRef, useState } from "react";
import { viewport } from "../canvas/viewport";

interface Props
  extends Pick<ComponentProps<"input">, "id" | "className" | "placeholder" | "list" | "aria-label"> {
  text: string;
  /** With rows it is a text area. */
  rows?: number;
  /** Enter starts a new line there. */
  isProse?: boolean;
  /** Gives something false if the text was refused, which then stays to be mended. */
  onText: (text: string, was: string) => Promise<unknown>;
}

/** Text that counts once the user presses Enter or leaves it. Escape drops it. */
export function Typed({ text, rows, isProse, onText, ...rest }: Props) {
  const [draft, setDraft] = useState<{ text: string; was: string } | null>(null);
  const sent = useRef(draft);
  const send = async () => {
    if (!draft || draft === sent.current) return;
    sent.current = draft;
    const isTaken = draft.text === text || (await onText(draft.text, draft.was));
    if (isTaken) setDraft((last) => (last === draft ? null : last));
    else sent.current = null;
  };
  useEffect(() => {
    // The server does not have it yet.
    const warn = (event: Event) => draft && event.preventDefault();
    addEventListener("beforeunload", warn);
    return () => removeEventListener("beforeunload", warn);
  }, [draft]);
  const shared = {
    value: draft?.text ?? text,
    spellCheck: false,
    autoComplete: "off",
    onChange: (event: { target: { value: string } }) =>
      setDraft({ text: event.target.value, was: draft?.was ?? text }),
    onBlur: send,
    onKeyDown: (event: KeyboardEvent) => {
      if (event.key === "Escape") {
        sent.current = draft;
        setDraft(null);
        viewport.element?.focus();
      } else if (event.key === "Enter" && !isProse && !event.shiftKey) {
        event.preventDefault();
        send();
      }
    },
    ...rest,
  };
  return rows ? <textarea rows={rows} {...shared} /> : <input {...shared} />;
}
