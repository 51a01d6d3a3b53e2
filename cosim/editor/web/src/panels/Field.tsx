import { useId } from "react";
import type { Place } from "../entries";
import { useStore } from "../store";
import type { Entry, FieldFacts } from "../types";
import { Typed } from "./Typed";
import { useEntry } from "./useEntry";

const WIDTH = 34; // letters on a line

interface ChoiceProps {
  id: string;
  field: FieldFacts;
  place: Omit<Place, "trail">;
  request: Entry["request"];
}

function Choice({ id, field, place, request }: ChoiceProps) {
  const { entry, ref, type, enter } = useEntry<HTMLSelectElement>(place);
  const onChange = ({ target }: { target: { value: string } }) => {
    type(target.value, request);
    enter(() => request);
  };
  return (
    <select
      id={id}
      ref={ref}
      className="value"
      value={entry?.text ?? field.text}
      aria-invalid={Boolean(entry?.problem)}
      onChange={onChange}
    >
      <option value="">{field.default ? `default: ${field.default}` : "default"}</option>
      {[...new Set([...field.choices, field.text])].filter(Boolean).map((choice) => (
        <option key={choice}>{choice}</option>
      ))}
    </select>
  );
}

export function Field({ field, owner, list }: { field: FieldFacts; owner: string; list?: string }) {
  const id = useId();
  const problem = useStore((store) =>
    store.state?.problems.find(({ key }) => field.key.every((name, depth) => name === key[depth])),
  );
  const request = { operation: "set", id: owner, key: field.key };
  const place = { owner, field: list ? `input ${field.name}` : field.name, file: "" };
  const lines = field.text.split("\n").reduce((sum, line) => sum + Math.ceil((line.length + 1) / WIDTH), 0);
  const isLong = lines > 1 || Math.max(field.text.length, field.name.length) > WIDTH / 2;
  return (
    <div className={`field${problem ? " faulty" : ""}${isLong && !field.choices.length ? " long" : ""}`}>
      <label htmlFor={id}>
        {field.name}
        {field.unit && <span className="hint"> {field.unit}</span>}
      </label>
      {field.choices.length ? (
        <Choice id={id} field={field} place={place} request={request} />
      ) : (
        <Typed
          id={id}
          className="value"
          text={field.text}
          placeholder={field.default}
          list={list}
          rows={lines > 1 ? Math.min(lines + 1, 12) : undefined}
          place={place}
          request={() => request}
        />
      )}
      {problem && <p className="fault">{problem.text}</p>}
      {(field.help || field.inherited || field.isOverride) && (
        <p className="hint">
          {field.inherited && <i>Inherited. </i>}
          {field.isOverride && <i>This copy's own value; empty it for the file's. </i>}
          {field.help.replaceAll("`", "")}
        </p>
      )}
    </div>
  );
}
