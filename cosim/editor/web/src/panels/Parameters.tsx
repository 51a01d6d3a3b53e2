import "../styles/parameters.css";
import { discard } from "../entries";
import { useStore } from "../store";
import { edit } from "../sync";
import type { Parameter } from "../types";
import { Button } from "./Button";
import { Typed } from "./Typed";
import { useEntry } from "./useEntry";

const SHORT = 20; // letters of a value that fit beside its name
const placeOf = (field: string) => ({ owner: "simulation", field, file: "" });

function Row({ parameter: { name, text, value, inherited, isOverride } }: { parameter: Parameter }) {
  const problem = useStore((store) =>
    store.state?.problems.find(({ key }) => key[0] === "parameters" && key[1] === name),
  );
  return (
    <div className={text.length > SHORT ? "parameter long" : "parameter"}>
      <Typed
        aria-label={`Name of ${name}`}
        text={name}
        place={placeOf(`the name of ${name}`)}
        request={(typed) => ({ operation: "rename_parameter", id: name, name: typed })}
      />
      <Typed
        className="given"
        aria-label={`Value of ${name}`}
        text={text}
        place={placeOf(`parameter ${name}`)}
        request={() => ({ operation: "change_parameter", id: name })}
      />
      <Button
        aria-label={`Delete ${name}`}
        title={`Delete ${name}`}
        onClick={() => edit("remove_parameter", { id: name })}
      >
        ×
      </Button>
      {value && <output aria-label={`Present value of ${name}`}>{value}</output>}
      {problem && <p className="fault">{problem.text}</p>}
      {inherited && <p className="hint">Inherited.</p>}
      {isOverride && <p className="hint">This copy's own value; empty it for the file's.</p>}
    </div>
  );
}

/** The name and the value of a new parameter are one entry. */
function NewRow() {
  const field = useEntry<HTMLInputElement>(placeOf("a new parameter"));
  const [name, text] = [field.entry?.request.name ?? "", field.entry?.text ?? ""];
  const request = (typed: string) => ({ operation: "add_parameter", name: typed });
  const finish = () => {
    if (name || text) field.enter(() => request(name));
    else if (field.entry) discard(field.entry);
  };
  const shared = {
    "aria-invalid": Boolean(field.entry?.problem),
    onKeyDown: field.discardOnEscape,
    spellCheck: false,
    autoComplete: "off",
  };
  return (
    <form
      className="parameter"
      onSubmit={(event) => {
        event.preventDefault();
        if (name && !text) event.currentTarget.querySelector<HTMLElement>(".given")?.focus();
        else finish();
      }}
      onBlur={(event) => event.currentTarget.contains(event.relatedTarget) || finish()}
    >
      <input
        ref={field.ref}
        placeholder="new name"
        aria-label="Name of a new parameter"
        value={name}
        onChange={({ target }) => field.type(text, request(target.value))}
        {...shared}
      />
      <input
        className="given"
        placeholder="2 kg, or = a formula"
        aria-label="Value of a new parameter"
        value={text}
        onChange={({ target }) => field.type(target.value, request(name))}
        {...shared}
      />
      <button type="submit" aria-label="Add the parameter" title="Add the parameter">
        +
      </button>
    </form>
  );
}

/** The named values of this level's file. */
export function Parameters() {
  const parameters = useStore((store) => store.state?.parameters) ?? [];
  return (
    <section className="parameters" aria-label="Parameters">
      <h2>Parameters</h2>
      {parameters.map((parameter, place) => (
        // biome-ignore lint/suspicious/noArrayIndexKey: a row that is renamed must keep the focus
        <Row key={place} parameter={parameter} />
      ))}
      <NewRow />
      <p className="hint">
        Any number in a form can be a formula of these, such as{" "}
        <code>2 * {parameters[0]?.name ?? "mass"}</code>.
      </p>
    </section>
  );
}
