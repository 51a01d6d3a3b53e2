import { useId } from "react";
import type { Place } from "../entries";
import { Typed } from "../panels/Typed";
import { useEntry } from "../panels/useEntry";
import type { Entry } from "../types";
import type { FieldFacts, FieldProps } from "./types";

interface Shared {
  id?: string;
  "aria-label"?: string;
}

interface ChoiceProps extends Shared {
  field: FieldFacts;
  place: Omit<Place, "trail">;
  request: Entry["request"];
}

function Choice({ field, place, request, ...rest }: ChoiceProps) {
  const { entry, ref, type, enter } = useEntry<HTMLSelectElement>(place);
  const onChange = ({ target }: { target: { value: string } }) => {
    type(target.value, request);
    enter(() => request);
  };
  const value = entry?.text ?? field.text;
  const unset = field.default === "required" ? "required" : `default${field.default && ": "}${field.default}`;
  return (
    <select
      ref={ref}
      className={value ? "value" : "value unset"}
      value={value}
      title={value ? undefined : unset}
      aria-invalid={Boolean(entry?.problem)}
      onChange={onChange}
      {...rest}
    >
      <option value="">{unset}</option>
      {[...new Set([...field.choices, field.text])].filter(Boolean).map((choice) => (
        <option key={choice}>{choice}</option>
      ))}
    </select>
  );
}

export const placeOf = ({ field, owner, within = "" }: FieldProps) => ({
  owner,
  field: within + field.name,
  file: "",
});

/** Where a value is typed or chosen. `list` is the id of values to suggest. */
export function Control({
  field,
  owner,
  within,
  list,
  rows,
  ...rest
}: FieldProps & Shared & { list?: string; rows?: number }) {
  const suggestions = useId();
  const request = { operation: "set", id: owner, key: field.key, ...field.typing };
  const place = placeOf({ field, owner, within });
  if (field.choices.length) return <Choice field={field} place={place} request={request} {...rest} />;
  const offered = field.name === "timezone" ? Intl.supportedValuesOf("timeZone") : (field.suggestions ?? []);
  return (
    <>
      <Typed
        className="value"
        text={field.text}
        placeholder={field.default}
        list={offered.length ? suggestions : list}
        rows={rows}
        place={place}
        request={() => request}
        {...rest}
      />
      {offered.length > 0 && (
        <datalist id={suggestions}>
          {offered.map((value) => (
            <option key={value} value={value} />
          ))}
        </datalist>
      )}
    </>
  );
}
