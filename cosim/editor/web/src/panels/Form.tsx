import { useId, useState } from "react";
import { now, useStore } from "../store";
import type { FormFacts } from "../types";
import { Field } from "./Field";
import { OtherKey } from "./OtherKey";
import { matches } from "./search";
import { useAnswer } from "./useAnswer";

const FEW = 15; // fields, which need no search
const MOST_SHOWN = 100;

/** The ports that an input can be wired to by typing. */
function Sources({ id }: { id: string }) {
  const boxes = useStore((store) => store.state?.boxes) ?? [];
  const names = boxes.flatMap(({ kind, name, outputs }) =>
    kind === "input"
      ? [`inputs.${name}`]
      : kind === "site"
        ? []
        : outputs.map((port) => `${name}.${port.name}`),
  );
  return (
    <datalist id={id}>
      {[...new Set(names)].map((name) => (
        <option key={name} value={name} />
      ))}
    </datalist>
  );
}

function Fields({ form, id, showsInputs }: { form: FormFacts; id: string; showsInputs: boolean }) {
  const [typed, setTyped] = useState("");
  const sources = useId();
  // In a long form those that are set or typed come first, but none moves while the user works on it.
  const [first] = useState(() => {
    const entries = now().state?.entries.filter((entry) => entry.owner === id) ?? [];
    const given = form.fields.filter((f) => f.text || f.default === "required");
    return new Set([...entries.map((entry) => entry.field), ...given.map((f) => f.name)]);
  });
  const isLong = form.fields.length > FEW;
  const ordered = form.fields.toSorted((a, b) =>
    isLong ? Number(first.has(b.name)) - Number(first.has(a.name)) : 0,
  );
  const fields = matches(
    ordered.map((field) => ({ ...field, label: field.name })),
    typed,
  );
  return (
    <>
      {form.help && <p className="hint">{form.help.replaceAll("`", "")}</p>}
      {isLong && (
        <input
          type="search"
          placeholder="Search keys"
          aria-label="Search keys"
          value={typed}
          onChange={(e) => setTyped(e.target.value)}
        />
      )}
      {fields.slice(0, MOST_SHOWN).map((field) => (
        <Field key={field.name} field={field} owner={id} />
      ))}
      {fields.length > MOST_SHOWN && (
        <p className="hint">Search to see the other {fields.length - MOST_SHOWN}.</p>
      )}
      {form.key && <OtherKey owner={id} table={form.key} />}
      {form.inputs.length > 0 && (
        <details open={showsInputs}>
          <summary>Inputs: a port or a value</summary>
          {form.inputs.map((field) => (
            <Field key={field.name} field={field} owner={id} list={sources} />
          ))}
          <Sources id={sources} />
        </details>
      )}
    </>
  );
}

export function Form({ id, showsInputs = false }: { id: string; showsInputs?: boolean }) {
  const form = useAnswer<FormFacts>("form", id);
  return form ? <Fields form={form} id={id} showsInputs={showsInputs} /> : null;
}
