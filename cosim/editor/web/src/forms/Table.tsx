import { useState } from "react";
import { Button } from "../panels/Button";
import { OtherKey } from "../panels/OtherKey";
import { edit } from "../sync";
import { Fields, useNeedsAttention } from "./Fields";
import { problemsAt, useProblems } from "./problems";
import type { FieldProps } from "./types";
import { Faults, Help } from "./Words";

/** The fields of a table, and for one whose keys the user names a line that adds another. */
export function TableBody({ field, owner, within = "" }: FieldProps) {
  const { fields = [] } = field;
  const inner = `${within}${field.name}.`;
  return (
    <>
      <Help field={field} />
      <Faults problems={problemsAt(useProblems(), field.key, fields)} />
      <Fields fields={fields} owner={owner} within={inner} />
      {field.shape === "named" && (
        <OtherKey
          owner={owner}
          table={field.key}
          title={within + field.name}
          holdsTables={field.holdsTables}
        />
      )}
      {field.isGiven && !field.inherited && (
        <Button className="quiet" onClick={() => edit("set", { id: owner, key: field.key, text: "" })}>
          Remove {field.name}
        </Button>
      )}
    </>
  );
}

/** It is open if it is written, or has a fault. */
export function Table(props: FieldProps) {
  const { field, owner, within = "" } = props;
  const [isOpen, setOpen] = useState<boolean>();
  const needsAttention = useNeedsAttention(owner, within)(field);
  const open = needsAttention || (isOpen ?? field.isGiven);
  return (
    <details className="group" open={open} onToggle={({ currentTarget }) => setOpen(currentTarget.open)}>
      <summary>{field.name}</summary>
      {open && <TableBody {...props} />}
    </details>
  );
}
