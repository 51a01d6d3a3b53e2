// The words around a field.

import type { Problem } from "../types";
import type { FieldFacts } from "./types";

/** A unit as people write it. */
export const unitInWords = (unit: string) =>
  unit.replace(/^1\//, "per ").replace("degC", "°C").replace(/^deg$/, "°");

export function Name({ field }: { field: FieldFacts }) {
  return (
    <>
      {field.name}
      {field.unit && field.shape === "value" && <span className="hint"> {unitInWords(field.unit)}</span>}
    </>
  );
}

/** A block describes its parameters in a phrase. */
const asSentence = (help: string) =>
  help
    .replace(/^[a-z]+\b(?= )/, (word) => word.charAt(0).toUpperCase() + word.slice(1))
    .replace(/[^.]$/, "$&.");

/** The first sentence, without what it says of how the value is written in a file. */
function gist(help: string) {
  const [first = ""] = help.split(/(?<=\.) (?=[A-Z"])/);
  return /[{[]|\btable\b|formula/.test(first) ? first.replace(/(: |, as | as a list).*/, ".") : first;
}

/** A click shows all of it. It never changes by itself, so that no field moves away from under the mouse. */
export function Help({ field }: { field: FieldFacts }) {
  const help = asSentence(field.help.replaceAll("`", ""));
  const short = gist(help);
  const words = (text: string) => (
    <>
      {field.inherited && <i>Inherited. </i>}
      {field.isOverride && <i>This copy's own value; empty it for the file's. </i>}
      {field.insteadOf && <i>It replaces {field.insteadOf}. </i>}
      {text}
    </>
  );
  // A limit is told to whoever passes it.
  if (short === help.replace(/ It must be (at|above|from) .*$/, ""))
    return help || field.inherited || field.isOverride ? (
      <p className="hint" title={help}>
        {words(short)}
      </p>
    ) : null;
  return (
    <details className="help hint">
      <summary tabIndex={-1}>
        <span>{words(short)}</span>
      </summary>
      {words(help)}
    </details>
  );
}

/** With `named`, each says which key it is about. */
export function Faults({ problems, named }: { problems: Problem[]; named?: (problem: Problem) => string }) {
  return problems.map((problem) => (
    <p className="fault" key={problem.where + problem.text}>
      {named?.(problem)}
      {problem.text}
    </p>
  ));
}
