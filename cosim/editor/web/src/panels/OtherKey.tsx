import { discard } from "../entries";
import type { Key } from "../types";
import { useEntry } from "./useEntry";

/** Sets a key that has no field. Its name and its value are one entry. */
export function OtherKey({ owner, table }: { owner: string; table: Key }) {
  const field = useEntry<HTMLInputElement>({ owner, field: "another key", file: "" });
  const [name, text] = [field.entry?.request.name ?? "", field.entry?.text ?? ""];
  const request = (key: string) => ({ operation: "set", id: owner, key: table, name: key });
  const finish = () => {
    if (name || text) field.enter(() => request(name));
    else if (field.entry) discard(field.entry);
  };
  const shared = { "aria-invalid": Boolean(field.entry?.problem), onKeyDown: field.discardOnEscape };
  return (
    <form
      className="other"
      onSubmit={(event) => {
        event.preventDefault();
        finish();
      }}
      onBlur={(event) => event.currentTarget.contains(event.relatedTarget) || finish()}
    >
      <input
        ref={field.ref}
        placeholder="another key"
        aria-label="Another key"
        value={name}
        onChange={({ target }) => field.type(text, request(target.value))}
        {...shared}
      />
      <input
        placeholder="its value"
        aria-label="Its value"
        value={text}
        onChange={({ target }) => field.type(target.value, request(name))}
        {...shared}
      />
      <button type="submit">Set</button>
    </form>
  );
}
