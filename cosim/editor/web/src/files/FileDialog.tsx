import { useEffect, useRef, useState } from "react";
import { reveal, viewport } from "../canvas/viewport";
import { ask } from "../server";
import { messageOf, now } from "../store";
import { edit } from "../sync";
import { Columns, Reading } from "./Contents";
import {
  closeChooser,
  copyIn,
  type Folder,
  listenToDrops,
  type Preview,
  type Use,
  useChoosing,
} from "./choosing";
import { Plots } from "./Plots";
import { covers, usesFor } from "./uses";

const OWN_ZONE = Intl.DateTimeFormat().resolvedOptions().timeZone;

/** The server's answer to the newest question. The one before it stays while that is on its way. */
function useReply<Answer>(path: string, question: object | null) {
  const asked = JSON.stringify(question);
  const [reply, setReply] = useState<{ asked: string; answer?: Answer; problem?: string }>();
  useEffect(() => {
    const asking = new AbortController();
    if (asked !== "null")
      ask<Answer & { problem?: string }>(path, JSON.parse(asked), asking.signal).then(
        ({ problem, ...rest }) =>
          setReply((old) => ({
            asked,
            problem,
            answer: Object.keys(rest).length ? (rest as Answer) : old?.answer,
          })),
        (error) => asking.signal.aborted || setReply({ asked, problem: messageOf(error) }),
      );
    return () => asking.abort();
  }, [path, asked]);
  return { ...reply, isWaiting: question !== null && reply?.asked !== asked };
}

async function put(name: string, { owner, field, added }: Use, request: object = {}) {
  const place = added
    ? { ...added, isNew: true }
    : { id: owner, key: field?.file?.key, isTable: field?.file?.isTable, displaces: field?.typing.displaces };
  closeChooser();
  if ((await edit("set_file", { ...place, ...request, file: name })) && added) reveal([]);
}

function Answers({ onUse }: { onUse?: () => void }) {
  return (
    <span className="answers">
      <button type="button" onClick={closeChooser}>
        Cancel
      </button>
      <button type="button" className="primary" disabled={!onUse} onClick={onUse}>
        Use this file
      </button>
    </span>
  );
}

function Zone({ zone, onChange }: { zone: string; onChange: (zone: string) => void }) {
  return (
    <label>
      The run's time zone
      <select value={zone} onChange={({ target }) => onChange(target.value)}>
        {[...new Set([zone, OWN_ZONE, "UTC", ...Intl.supportedValuesOf("timeZone")])].map((name) => (
          <option key={name}>{name}</option>
        ))}
      </select>
      {zone !== OWN_ZONE && <span className="warning">This computer is in {OWN_ZONE}.</span>}
    </label>
  );
}

/** One file of time series: its columns and their plots, and what it is used for. */
function TimedFile({ name, folder, asked }: { name: string; folder: Folder; asked: Use | null }) {
  const present = asked?.field?.file?.name === name ? asked.field.file : undefined;
  const [columns, setColumns] = useState(present?.columns ?? []);
  const [texts, setTexts] = useState(present?.reading ?? {});
  const [zone, setZone] = useState(folder.zone || OWN_ZONE);
  const [label, setLabel] = useState("");
  const [wantsSpan, setSpan] = useState<boolean>();
  const reading = Object.fromEntries(folder.reading.map((key) => [key.name, texts[key.name] ?? ""]));
  const {
    answer: preview,
    problem,
    isWaiting,
  } = useReply<Preview>("preview", { file: name, columns, zone, reading });

  const uses = asked ? [asked] : usesFor(folder, preview?.suggestion ?? []);
  const use = uses.find((each) => each.label === label) ?? uses[0];
  const takes = (key: string) => !use?.field?.file || key in use.field.file.reading;
  const isDated = (preview?.days[0]?.[0].length ?? 0) > 5;
  const span = isDated && folder.span && Object.keys(folder.span).length ? folder.span : null;
  const spansRun = Boolean(span && preview && (wantsSpan ?? !covers(preview, span)));
  const onUse = () =>
    use &&
    put(name, use, {
      ...(takes("column") && { columns: preview && preview.series.length > 1 ? preview.columns : [] }),
      reading: Object.fromEntries(Object.entries(reading).filter(([key]) => takes(key))),
      spansRun,
      zone: isDated && folder.span && zone !== folder.zone ? zone : "",
    });
  return (
    <>
      <div className="contents" aria-busy={isWaiting}>
        {!preview && !problem && <p className="hint">Reading {name}…</p>}
        {preview && (
          <Columns
            series={preview.series}
            chosen={isWaiting || problem ? columns : preview.columns}
            areUsed={takes("column")}
            onChoice={setColumns}
          />
        )}
        {problem ? <p className="fault">{problem}</p> : preview && <Plots preview={preview} />}
        {!problem && (
          <ul>
            {preview?.warnings.map((line) => (
              <li key={line} className="fault">
                {line}
              </li>
            ))}
            {preview?.notes.map((line) => (
              <li key={line} className="hint">
                {line}
              </li>
            ))}
          </ul>
        )}
        <Reading
          keys={folder.reading.filter((key) => takes(key.name))}
          texts={texts}
          isNeeded={Boolean(problem || preview?.warnings.length)}
          onChange={setTexts}
        />
      </div>
      <div className="use">
        {!asked && preview && (
          <label>
            Use it as
            <select value={use?.label} onChange={({ target }) => setLabel(target.value)}>
              {uses.map((each) => (
                <option key={each.label}>{each.label}</option>
              ))}
            </select>
          </label>
        )}
        {(isDated || problem) && folder.span && <Zone zone={zone} onChange={setZone} />}
        {span && (
          <label>
            <input type="checkbox" checked={spansRun} onChange={() => setSpan(!spansRun)} />
            Run over all of the data
            <span className="hint">
              in place of{" "}
              {Object.entries(span)
                .map((each) => each.join(" "))
                .join(", ")}
            </span>
          </label>
        )}
        <Answers onUse={preview && use && !problem && !isWaiting ? onUse : undefined} />
      </div>
    </>
  );
}

function show(dialog: HTMLDialogElement | null) {
  dialog?.showModal();
  return () => {
    dialog?.close();
    viewport.element?.focus();
  };
}

function Chooser() {
  const { use, name, copying } = useChoosing();
  const picker = useRef<HTMLInputElement>(null);
  const isTimed = use?.field?.file?.isTimed ?? true;
  const question = { trail: now().trail, isTimed, wantsUses: !use, after: copying?.text };
  const { answer: folder, problem } = useReply<Folder>("files", question);
  // A file of the scenario may be elsewhere, but one that a library ships has no path.
  const chosen = /^\w{2,}:/.test(name) ? "" : name;
  const names = [...new Set([...(folder?.names ?? []), chosen])].filter(Boolean);
  const title = use ? `A file for ${use.label}` : "A file of data";
  return (
    <dialog className="files" ref={show} aria-label={title} closedby="closerequest" onCancel={closeChooser}>
      <h2>{title}</h2>
      <nav aria-label="Files">
        <button type="button" onClick={() => picker.current?.click()}>
          Add a file…
        </button>
        <input
          ref={picker}
          type="file"
          accept={isTimed ? folder?.suffixes.join() : undefined}
          hidden
          onChange={({ target }) => {
            if (target.files?.[0]) copyIn(target.files[0]);
            target.value = "";
          }}
        />
        <p className={copying?.isError ? "fault" : "hint"} role="status">
          {copying?.text ?? "Or drop one here. It is copied to the scenario's folder."}
        </p>
        <div className="list">
          {names.map((each) => (
            <button
              type="button"
              key={each}
              title={each}
              aria-pressed={each === chosen}
              onClick={() => useChoosing.setState({ name: each })}
            >
              {each}
            </button>
          ))}
        </div>
      </nav>
      {folder && chosen && isTimed ? (
        <TimedFile key={chosen} name={chosen} folder={folder} asked={use} />
      ) : (
        <>
          <p className={problem ? "contents fault" : "contents empty hint"}>
            {problem ?? (chosen || (isTimed ? "Choose a file to see its days." : "Choose a file."))}
          </p>
          <div className="use">
            <Answers onUse={use && chosen && !isTimed ? () => put(chosen, use) : undefined} />
          </div>
        </>
      )}
    </dialog>
  );
}

/** The dialog in which a file is chosen, which also opens for one that is dropped on the page. */
export function FileDialog() {
  useEffect(listenToDrops, []);
  return useChoosing((choosing) => choosing.isOpen) ? <Chooser /> : null;
}
