import type { ComponentProps, KeyboardEvent } from "react";
import type { Place } from "../entries";
import type { Entry } from "../types";
import { useEntry } from "./useEntry";

interface Props
  extends Pick<ComponentProps<"input">, "id" | "className" | "placeholder" | "list" | "aria-label"> {
  place: Omit<Place, "trail">;
  text: string;
  /** With rows it is a text area. */
  rows?: number;
  /** Enter starts a new line there. */
  isProse?: boolean;
  /** The edit that takes this text. `earlier` is the one for the text before the last keystroke. */
  request: (text: string, earlier?: Entry["request"]) => Entry["request"];
}

/** Text that counts once the user presses Enter or leaves it. If it is refused it stays. Escape drops it. */
export function Typed({ place, text, rows, isProse, request, ...rest }: Props) {
  const { entry, ref, type, enter, discardOnEscape } = useEntry<HTMLInputElement & HTMLTextAreaElement>(
    place,
  );
  const requestFor = (typed: string) => request(typed, entry?.request);
  const shared = {
    ref,
    value: entry?.text ?? text,
    "aria-invalid": Boolean(entry?.problem),
    title: entry?.problem,
    spellCheck: false,
    autoComplete: "off",
    onChange: ({ target }: { target: { value: string } }) => type(target.value, requestFor(target.value)),
    onBlur: () => enter(requestFor),
    onKeyDown: (event: KeyboardEvent) => {
      discardOnEscape(event);
      if (event.key === "Enter" && !isProse && !event.shiftKey) {
        event.preventDefault();
        enter(requestFor);
      }
    },
    ...rest,
  };
  return rows ? <textarea rows={rows} {...shared} /> : <input {...shared} />;
}
