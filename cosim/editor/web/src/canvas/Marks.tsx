import { createElement } from "react";
import type { Mark } from "./shapes";

/** Draws what the server sends. A mark's text is only ever a text node. */
export const Marks = ({ marks }: { marks: Mark[] }) =>
  marks.map(([tag, className, attributes, text], key) =>
    createElement(tag, { key, className, ...attributes }, text || undefined),
  );
