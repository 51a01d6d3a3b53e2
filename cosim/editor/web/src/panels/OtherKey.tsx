import { discard } from "../entries";
import type { Key } from "../types";
import { useEntry } from "./useEntry";

interface Props {
  owner: string;
  table: Key;
  /** The name of a table within the form, whose keys the user names. */
  title?: string;
  /** Each of its entries is a table, which needs no value to start with. */
  holdsTables?: boolean;
}

/** Sets a key that has no field. Its name and its value are one entry. */
export function OtherKey({ owner, table, title, holdsTables }: Props) {
  const field = useEntry<HTMLInputElement>({
    owner,
    field: title ? `${title} name` : "another key",
    file: "",
  });
  const [name, text] = [field.entry?.request.name ?? "", field.entry?.text ?? ""];
  const request = (key: string) => ({ operation: "set", id: owner, key: table, name: key, holdsTables });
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
        placeholder={title ? "a name" : "another key"}
        aria-label={title ? `A name in ${title}` : "Another key"}
        value={name}
        onChange={({ target }) => field.type(text, request(target.value))}
        {...shared}
      />
      <input
        placeholder="its value"
        aria-label={title ? `The value in ${title}` : "Its value"}
        hidden={holdsTables}
        value={text}
        onChange={({ target }) => field.type(target.value, request(name))}
        {...shared}
      />
      <button type="submit">{title ? "Add" : "Set"}</button>
    </form>
  );
}
