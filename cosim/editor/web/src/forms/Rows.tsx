import { useState } from "react";
import { idOf } from "../entries";
import { FileButton } from "../files/FileButton";
import { Button } from "../panels/Button";
import { now, update } from "../store";
import { edit } from "../sync";
import { Control } from "./Control";
import { Section, useNeedsAttention } from "./Fields";
import { isWithin, problemsAt, useProblems } from "./problems";
import type { FieldFacts, FieldProps, RowFacts } from "./types";
import { colourOf } from "./Week";
import { Faults, Help, Name } from "./Words";

const MOST_COLUMNS = 3;

/** The keys that stand side by side. A row's other keys are below it. */
export const cellsOf = (row: RowFacts) =>
  row.fields.filter((cell) => cell.isUsual && cell.shape === "value" && !cell.file).slice(0, MOST_COLUMNS);

/** How the cells are typed, from the first example in the help of each. */
function examples(cells: FieldFacts[]) {
  const found = cells.flatMap(({ name, help }) => {
    const example = /, as "([^"=]+)"/.exec(help)?.[1];
    return example ? [`${name} as ${example}`] : [];
  });
  return found.length ? `Type ${found.join(", and ")}.` : "";
}

interface RowProps {
  row: RowFacts;
  owner: string;
  /** Its name in the form, as "periods 2". */
  title: string;
  colour?: string;
  onRemove?: () => void;
}

function Row({ row, owner, title, colour, onRemove }: RowProps) {
  const [isOpen, setOpen] = useState(false);
  const within = `${title} `;
  const needsAttention = useNeedsAttention(owner, within);
  const cells = cellsOf(row);
  const others = row.fields.filter((field) => !cells.includes(field));
  const below = others.filter((field) => isOpen || field.isUsual || field.isGiven || needsAttention(field));
  const all = useProblems();
  // The cells of a single row share their table with the form's other fields.
  const problems = onRemove
    ? problemsAt(all, row.key, others)
    : cells.flatMap((cell) => problemsAt(all, cell.key));
  return (
    <>
      <div className="line">
        <i style={{ background: row.times.length ? colour : undefined }} />
        {cells.map((cell) => (
          <span key={cell.name} className={problems.some((each) => isWithin(each, cell.key)) ? "faulty" : ""}>
            <Control field={cell} owner={owner} within={within} aria-label={within + cell.name} />
          </span>
        ))}
        {!cells.length && <span className="hint">{title}</span>}
        <Button
          className="quiet"
          aria-label={`More keys of ${title}`}
          title="More keys"
          aria-expanded={isOpen}
          disabled={!others.length}
          onClick={() => setOpen(!isOpen)}
        >
          ⋯
        </Button>
        <Button
          className="quiet"
          aria-label={`Remove ${title}`}
          title="Remove this row"
          disabled={!onRemove}
          onClick={onRemove}
        >
          ×
        </Button>
      </div>
      <Faults
        problems={problems}
        named={(problem) =>
          cells.flatMap((cell) => (isWithin(problem, cell.key) ? [`${cell.name}: `] : [])).join("")
        }
      />
      {below.length > 0 && (
        <div className="below">
          <Section fields={below} owner={owner} within={within} />
        </div>
      )}
    </>
  );
}

/** A list of tables with a line for each, or some keys of one table on a single line. */
export function Rows({ field, owner, within = "", lane = 0 }: FieldProps & { lane?: number }) {
  const { rows = [], key } = field;
  const isList = field.shape === "rows";
  const name = within + field.name;
  const columns = rows.map(cellsOf).find((cells) => cells.length) ?? [];
  const problems = problemsAt(useProblems(), key, rows);
  const add = async () => {
    if (!(await edit("add_row", { id: owner, key }))) return;
    const first = `${name} ${rows.length + 1} ${field.firstColumn}`;
    update({ sought: idOf({ trail: now().trail, owner, field: first, file: "" }) });
  };
  const remove = (row: number) =>
    edit("remove_row", { id: owner, key, row, isRequired: field.default === "required" });
  return (
    <section className="rows" aria-label={name}>
      <h3>{field.name}</h3>
      <Help field={field} />
      {columns.length > 0 && (
        <div className="line heads" aria-hidden>
          <i />
          {columns.map((cell) => (
            <span key={cell.name} title={cell.help}>
              <Name field={cell} />
            </span>
          ))}
        </div>
      )}
      {rows.map((row, number) => (
        <Row
          key={String(row.key)}
          row={row}
          owner={owner}
          title={isList ? `${name} ${number + 1}` : name}
          colour={colourOf(lane, number)}
          onRemove={isList ? () => remove(number) : undefined}
        />
      ))}
      {isList && (
        <>
          <Faults problems={problems} />
          <div className="adding">
            <Button aria-label={`Add a row to ${name}`} onClick={add}>
              Add a row
            </Button>
            <FileButton field={field} owner={owner} within={within} />
            <span className="hint">{examples(columns)}</span>
          </div>
        </>
      )}
    </section>
  );
}
