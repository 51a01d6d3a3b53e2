import type { FieldProps } from "../forms/types";
import { chooseFile, usesOfButtons } from "./choosing";

/** Opens the dialog that chooses a field's file, if it takes one. */
export function FileButton({ field, owner, within = "" }: FieldProps) {
  if (!field.file) return null;
  const isName = field.name === "file";
  const label = isName ? String(field.file.key.at(-1)) : within + field.name;
  const use = { label, owner, field };
  return (
    <button
      type="button"
      className="choose"
      ref={(button) => void (button && usesOfButtons.set(button, use))}
      aria-label={`Choose a file for ${label}`}
      title="Choose a file, or drop one here"
      onClick={() => chooseFile(use)}
    >
      {isName ? "Choose…" : "File…"}
    </button>
  );
}
