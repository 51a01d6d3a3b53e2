import { useEffect, useRef, useState } from "react";
import { DRAGGED_ITEM } from "../canvas/Canvas";
import { add, addFmu } from "../editing";
import { chooseFile } from "../files/choosing";
import { useStore } from "../store";
import { readPalette } from "../sync";
import { Button } from "./Button";
import { matches } from "./search";

const FOLDED = ["Energy blocks", "Other names"];

export function Palette() {
  const items = useStore((store) => store.palette);
  // What is on offer depends on the level, and on the parts that a home has.
  const level = useStore(({ state }) => String([state?.levels, state?.boxes.length]));
  const [typed, setTyped] = useState("");
  const picker = useRef<HTMLInputElement>(null);
  useEffect(() => void (level && readPalette()), [level]);
  const shown = matches(items, typed);
  return (
    <aside className="palette" aria-label="Palette">
      <input
        type="search"
        placeholder="Search blocks"
        aria-label="Search blocks"
        value={typed}
        onFocus={readPalette}
        onChange={(event) => setTyped(event.target.value)}
        onKeyDown={(event) => event.key === "Enter" && typed && shown[0] && add(shown[0])}
      />
      <div className="groups">
        {[...new Set(shown.map((item) => item.group))].map((group) => (
          <details key={group} open={!FOLDED.includes(group) || typed !== ""}>
            <summary>{group}</summary>
            {shown
              .filter((item) => item.group === group)
              .map((item) => (
                <Button
                  key={item.label + item.type + item.path}
                  title={item.help}
                  draggable
                  onDragStart={(event) => event.dataTransfer.setData(DRAGGED_ITEM, JSON.stringify(item))}
                  onClick={() => add(item)}
                >
                  {item.label}
                </Button>
              ))}
          </details>
        ))}
        {!shown.length && typed && <p className="hint">No block matches.</p>}
      </div>
      <Button onClick={() => chooseFile()} title="Meter readings, prices, weather or a log">
        Add a data file…
      </Button>
      <Button onClick={() => picker.current?.click()} title="It is copied to the scenario's folder">
        Add an FMU file…
      </Button>
      <input
        ref={picker}
        type="file"
        accept=".fmu"
        hidden
        onChange={({ target }) => {
          for (const file of target.files ?? []) addFmu(file);
          target.value = "";
        }}
      />
    </aside>
  );
}
