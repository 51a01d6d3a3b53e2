import { useState } from "react";
import { matches } from "./search";

const MOST_SHOWN = 10;

interface Props<Choice> {
  label: string;
  text: string;
  choices: Choice[];
  onChoice: (choice: Choice) => void;
}

/** A list that narrows as the user types. */
export function Chooser<Choice extends { label: string; help: string }>({
  label,
  text,
  choices,
  onChoice,
}: Props<Choice>) {
  const [typed, setTyped] = useState(text);
  const [place, setPlace] = useState(0);
  const shown = matches(choices, typed).slice(0, MOST_SHOWN);
  return (
    <div className="chooser">
      <input
        aria-label={label}
        placeholder={label}
        value={typed}
        onFocus={({ target }) => target.setSelectionRange(typed.length, typed.length)}
        onChange={(event) => {
          setTyped(event.target.value);
          setPlace(0);
        }}
        onKeyDown={(event) => {
          const by = { ArrowDown: 1, ArrowUp: shown.length - 1, Enter: 0 }[event.key];
          const choice = shown[place];
          if (by === undefined || !choice) return;
          event.preventDefault();
          if (event.key === "Enter") onChoice(choice);
          else setPlace((place + by) % shown.length);
        }}
      />
      {shown.map((choice, row) => (
        <button
          type="button"
          key={JSON.stringify(choice)}
          aria-current={row === place}
          onClick={() => onChoice(choice)}
        >
          <b>{choice.label}</b> <span className="hint">{choice.help.replaceAll("`", "")}</span>
        </button>
      ))}
      {!shown.length && <p className="hint">Nothing matches.</p>}
    </div>
  );
}
