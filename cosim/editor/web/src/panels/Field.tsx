import { useId } from "react";
import { FileButton } from "../files/FileButton";
import { Control } from "../forms/Control";
import { problemsAt, useProblems } from "../forms/problems";
import { Rows } from "../forms/Rows";
import { Table } from "../forms/Table";
import type { FieldProps } from "../forms/types";
import { Faults, Help, Name } from "../forms/Words";
import { edit } from "../sync";
import { Button } from "./Button";

const WIDTH = 38; // letters on a line
const SHORT = 20; // letters that fit beside a label

function Value({ field, owner, within, list }: FieldProps & { list?: string }) {
  const id = useId();
  const problems = problemsAt(useProblems(), field.key);
  const lines = field.text.split("\n").reduce((sum, line) => sum + Math.ceil((line.length + 1) / WIDTH), 0);
  const room = field.file ? SHORT / 2 : SHORT;
  const isLong = lines > 1 || field.text.length > room || field.name.length > SHORT || field.name === "file";
  return (
    <div
      className={`field${problems.length ? " faulty" : ""}${isLong && !field.choices.length ? " long" : ""}`}
    >
      <label htmlFor={id}>
        <Name field={field} />
      </label>
      <span className="control">
        <Control
          id={id}
          field={field}
          owner={owner}
          within={list ? "input " : within}
          list={list}
          rows={lines > 1 ? Math.min(lines + 1, 12) : undefined}
        />
        <FileButton field={field} owner={owner} within={within} />
        {field.mayBeTable && (
          <Button
            aria-label={`Give ${field.name} keys`}
            title="Describe it by keys of its own"
            onClick={() => edit("set", { id: owner, key: field.key, text: "{}" })}
          >
            Keys…
          </Button>
        )}
      </span>
      <Faults problems={problems.slice(0, 1)} />
      <Help field={field} />
    </div>
  );
}

/** One key in the shape that its value has. `list` is the id of ports to suggest, and `lane` sets rows' colours. */
export function Field({ list, lane, ...props }: FieldProps & { list?: string; lane?: number }) {
  const { shape } = props.field;
  if (shape === "rows" || shape === "row") return <Rows lane={lane} {...props} />;
  return shape === "value" ? <Value list={list} {...props} /> : <Table {...props} />;
}
