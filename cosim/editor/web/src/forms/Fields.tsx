import { Fragment, type ReactNode, useState } from "react";
import { Field } from "../panels/Field";
import { matches } from "../panels/search";
import { useStore } from "../store";
import { isWithin, useProblems } from "./problems";
import type { FieldFacts } from "./types";
import { hasTimes, Week } from "./Week";

const FEW = 15; // fields, which need no search
const MOST_SHOWN = 100;

interface Props {
  fields: FieldFacts[];
  owner: string;
  within?: string;
}

/** The keys below which a field shows the problems. */
export const keysOf = (field: FieldFacts) =>
  field.shape === "row" ? (field.rows?.[0]?.fields ?? []).map((cell) => cell.key) : [field.key];

/** Tells whether a field has a problem, or text that was refused, and so must not be folded away. */
export function useNeedsAttention(owner: string, within: string) {
  const problems = useProblems();
  const entries = useStore((store) => store.state?.entries) ?? [];
  const typed = entries.filter((entry) => entry.owner === owner).map((entry) => `${entry.field} `);
  return (field: FieldFacts) =>
    keysOf(field).some((key) => problems.some((problem) => isWithin(problem, key))) ||
    typed.some((name) => [" ", "."].some((mark) => name.startsWith(within + field.name + mark)));
}

/** Fields in their order, with one picture of the week after the last that has times. */
export function Section({ fields, owner, within }: Props) {
  const [typed, setTyped] = useState("");
  const found = matches(
    fields.map((field) => ({ ...field, label: field.name })),
    typed,
  );
  const weekly = found.filter(hasTimes);
  return (
    <>
      {fields.length > FEW && (
        <input
          type="search"
          placeholder="Search keys"
          aria-label="Search keys"
          value={typed}
          onChange={(e) => setTyped(e.target.value)}
        />
      )}
      {(typed ? found : fields).slice(0, MOST_SHOWN).map((field) => (
        <Fragment key={field.name}>
          <Field
            field={field}
            owner={owner}
            within={within}
            lane={weekly.findIndex((each) => each.name === field.name)}
          />
          {field.name === weekly.at(-1)?.name && <Week fields={weekly} />}
        </Fragment>
      ))}
      {found.length > MOST_SHOWN && (
        <p className="hint">Search to see the other {found.length - MOST_SHOWN}.</p>
      )}
    </>
  );
}

/** The usual keys and those that are set. The others are folded away, with the `children`. */
export function Fields({ fields, owner, within = "", children }: Props & { children?: ReactNode }) {
  const [isOpen, setOpen] = useState(false);
  const needsAttention = useNeedsAttention(owner, within);
  // A field stays where it is while the user may be working on it.
  const [raised] = useState(() => new Set<string>());
  for (const field of fields) if (!isOpen && (field.isGiven || needsAttention(field))) raised.add(field.name);
  const isFirst = (field: FieldFacts) => field.isUsual || raised.has(field.name);
  const others = fields.filter((field) => !isFirst(field));
  return (
    <>
      <Section fields={fields.filter(isFirst)} owner={owner} within={within} />
      {(others.length > 0 || children) && (
        <details className="more" onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
          <summary>More keys</summary>
          {isOpen && <Section fields={others} owner={owner} within={within} />}
          {children}
        </details>
      )}
    </>
  );
}
