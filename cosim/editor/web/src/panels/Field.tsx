import { useId } from "react";
import { useStore } from "../store";
import { edit } from "../sync";
import type { FieldFacts } from "../types";
import { Typed } from "./Typed";

const WIDTH = 34; // letters on a line

export function Field({ field, owner, list }: { field: FieldFacts; owner: string; list?: string }) {
  const id = useId();
  const problem = useStore((store) =>
    store.state?.problems.find(({ key }) => field.key.every((name, depth) => name === key[depth])),
  );
  const set = (text: string) => edit("set", { id: owner, key: field.key, text });
  const lines = field.text.split("\n").reduce((sum, line) => sum + Math.ceil((line.length + 1) / WIDTH), 0);
  const isLong = lines > 1 || Math.max(field.text.length, field.name.length) > WIDTH / 2;
  return (
    <div className={`field${problem ? " faulty" : ""}${isLong && !field.choices.length ? " long" : ""}`}>
      <label htmlFor={id}>
        {field.name}
        {field.unit && <span className="hint"> {field.unit}</span>}
      </label>
      {field.choices.length ? (
        <select id={id} className="value" value={field.text} onChange={(event) => set(event.target.value)}>
          <option value="">{field.default ? `default: ${field.default}` : "default"}</option>
          {[...new Set([...field.choices, field.text])].filter(Boolean).map((choice) => (
            <option key={choice}>{choice}</option>
          ))}
        </select>
      ) : (
        <Typed
          id={id}
          className="value"
          text={field.text}
          placeholder={field.default}
          list={list}
          rows={lines > 1 ? Math.min(lines + 1, 12) : undefined}
          onText={set}
        />
      )}
      {problem && <p className="fault">{problem.text}</p>}
      {(field.help || field.inherited) && (
        <p className="hint">
          {field.inherited && <i>Inherited. </i>}
          {field.help.replaceAll("`", "")}
        </p>
      )}
    </div>
  );
}
