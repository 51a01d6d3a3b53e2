import { duplicate } from "../clipboard";
import { addSiteLike, ungroup } from "../editing";
import { update, useStore } from "../store";
import { Button } from "./Button";

/** The buttons that copy, group or ungroup what is selected, as far as each applies to it. */
export function Arranging() {
  const selected = useStore((store) => store.selected);
  const boxes = useStore((store) => store.state?.boxes)?.filter((box) => selected.includes(box.id)) ?? [];
  const lone = selected.length === 1 ? boxes[0] : undefined;
  return (
    <>
      {lone?.kind !== "part" && (
        <Button onClick={duplicate} title="Ctrl+D">
          Duplicate
        </Button>
      )}
      {!lone && boxes.some((box) => box.kind === "block") && (
        <Button onClick={() => update({ dialog: { kind: "group" } })} title="Make a subsystem (Ctrl+G)">
          Group…
        </Button>
      )}
      {lone?.kind === "block" && lone.opens && (
        <Button onClick={ungroup} title="Put its blocks in its place (Ctrl+Shift+G)">
          Ungroup
        </Button>
      )}
      {lone?.kind === "site" && (
        <Button
          onClick={() => addSiteLike(lone.id)}
          title="It follows this one, apart from what you change in it"
        >
          Add one like it
        </Button>
      )}
    </>
  );
}
