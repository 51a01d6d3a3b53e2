import type { ComponentProps } from "react";
import { viewport } from "../canvas/viewport";

/** After a click with the mouse the keyboard is the canvas's again, so that Space does not press it once more. */
export function Button({ onClick, ...rest }: ComponentProps<"button">) {
  return (
    <button
      type="button"
      onClick={(event) => {
        if (event.detail) viewport.element?.focus();
        onClick?.(event);
      }}
      {...rest}
    />
  );
}
