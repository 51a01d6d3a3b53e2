import { useId, useState } from "react";
import { Fields, keysOf } from "../forms/Fields";
import { isWithin } from "../forms/problems";
import { TableBody } from "../forms/Table";
import type { FormFacts } from "../forms/types";
import { Faults } from "../forms/Words";
import { useStore } from "../store";
import type { Problem } from "../types";
import { Field } from "./Field";
import { OtherKey } from "./OtherKey";
import { useAnswer } from "./useAnswer";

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

/** The form of a table at the top of the file, such as [economics]. */
function TableForm({ name }: { name: string }) {
  const field = useAnswer<FormFacts>("form", name)?.fields[0];
  return field ? <TableBody field={field} owner={name} /> : null;
}

/** It opens by itself for a problem, or to show an entry. */
function FurtherTable({ name, isGiven }: { name: string; isGiven: boolean }) {
  const [isOpen, setOpen] = useState(false);
  const isSought = useStore(
    ({ selected, state }) =>
      selected[0] === name || Boolean(state?.problems.some(({ key }) => key[0] === name)),
  );
  return (
    <details
      className="group"
      open={isOpen || isSought}
      onToggle={({ currentTarget }) => setOpen(currentTarget.open)}
    >
      <summary>
        {name} {isGiven && <span className="hint">is set</span>}
      </summary>
      {(isOpen || isSought) && <TableForm name={name} />}
    </details>
  );
}

interface Props {
  id: string;
  /** It is a block's, whose inputs are wired by hand. */
  showsInputs?: boolean;
  /** Those of its box or wire. Any that no field shows come first. */
  problems?: Problem[];
}

export function Form({ id, showsInputs = false, problems = [] }: Props) {
  const form = useAnswer<FormFacts>("form", id);
  const sources = useId();
  if (!form) return null;
  const keys = [...form.fields, ...(showsInputs ? form.inputs : [])].flatMap(keysOf);
  const other = form.key && <OtherKey owner={id} table={form.key} />;
  return (
    <>
      <Faults problems={problems.filter((problem) => !keys.some((key) => isWithin(problem, key)))} />
      {form.help && <p className="hint">{form.help.replaceAll("`", "")}</p>}
      <Fields fields={form.fields} owner={id}>
        {!showsInputs && other}
      </Fields>
      {showsInputs && other}
      {form.inputs.length > 0 && (
        <details open={showsInputs}>
          <summary>Inputs: a port or a value</summary>
          {form.inputs.map((field) => (
            <Field key={field.name} field={field} owner={id} list={sources} />
          ))}
          <Sources id={sources} />
        </details>
      )}
      {form.tables && <h2 className="further">Further tables</h2>}
      {form.tables?.map((table) => (
        <FurtherTable key={table.name} {...table} />
      ))}
    </>
  );
}
