import { type ReactNode, useState } from "react";
import { fit, viewport } from "../canvas/viewport";
import { add, group, step } from "../editing";
import { finishTyping } from "../entries";
import { exportAs } from "../running";
import { SHORTCUTS } from "../shortcuts";
import { type Dialog, now, update, useStore } from "../store";
import { Chooser } from "./Chooser";

const close = () => update({ dialog: null });

function show(dialog: HTMLDialogElement | null) {
  dialog?.showModal();
  // A question that comes up by itself must not be answered by the keys that the user is just typing.
  if (dialog?.getAttribute("closedby") === "none") dialog.focus();
  return () => {
    dialog?.close();
    viewport.element?.focus();
  };
}

function Modal({ title, onCancel, children }: { title: string; onCancel?: () => void; children: ReactNode }) {
  return (
    <dialog ref={show} aria-label={title} closedby={onCancel ? "any" : "none"} onCancel={onCancel}>
      <h2>{title}</h2>
      {children}
    </dialog>
  );
}

function Question({
  answer,
  onAnswer,
  children,
}: {
  answer: string;
  onAnswer: (given: FormData) => void;
  children: ReactNode;
}) {
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        onAnswer(new FormData(event.currentTarget));
      }}
    >
      {children}
      <button type="submit" className="primary">
        {answer}
      </button>
    </form>
  );
}

function Find() {
  const { boxes = [], notes = {} } = now().state ?? {};
  const choices = [
    ...boxes.map((box) => ({ id: box.id, label: box.name, help: box.type })),
    ...Object.entries(notes).map(([id, help]) => ({ id, label: "note", help })),
  ];
  const onChoice = ({ id }: { id: string }) => {
    update({ dialog: null, selected: [id] });
    fit([id]);
  };
  return <Chooser label="Its name or type" text="" choices={choices} onChoice={onChoice} />;
}

function Export() {
  const onAnswer = (given: FormData) => {
    const [suffix, fmi] = String(given.get("form")).split(" ");
    close();
    exportAs({ suffix, fmi: Number(fmi), platforms: [given.get("platform")].filter(Boolean) });
  };
  return (
    <Question answer="Export" onAnswer={onAnswer}>
      <select name="form" aria-label="Form">
        <option value="fmu 2">One FMU, FMI 2</option>
        <option value="fmu 3">One FMU, FMI 3</option>
        <option value="ssp 2">An SSP archive</option>
      </select>
      <select name="platform" aria-label="Platforms">
        <option value="">For Linux, Windows and macOS</option>
        <option value="linux">For Linux</option>
        <option value="linux-arm">For Linux on ARM</option>
        <option value="windows">For Windows</option>
        <option value="macos">For macOS</option>
      </select>
      <p className="hint">
        The first export for Windows takes about two minutes. cosim export has more options.
      </p>
    </Question>
  );
}

/** It stays open if the name is refused. */
function Group() {
  const [problem, setProblem] = useState("");
  const onAnswer = async (given: FormData) => {
    if (await group(String(given.get("name")))) return close();
    if (!now().dialog) return;
    setProblem(now().notice?.text ?? "");
    update({ notice: null });
  };
  return (
    <Question answer="Group" onAnswer={onAnswer}>
      <input
        name="name"
        aria-label="Its name"
        placeholder="Its name"
        aria-invalid={Boolean(problem)}
        required
      />
      {problem && <p className="fault">{problem}</p>}
      <p className="hint">The selected blocks move to a new file of this name, beside this one.</p>
    </Question>
  );
}

/** What is still being typed belongs to "mine". */
async function settle(choice: "load" | "keep") {
  await finishTyping();
  await step(choice);
}

function contentOf(dialog: Dialog): [title: string, content: ReactNode] {
  switch (dialog.kind) {
    case "add":
      return [
        "Add a block",
        <Chooser
          key={dialog.text}
          label="Its type"
          text={dialog.text}
          choices={now().palette}
          onChoice={(item) => {
            close();
            add(item, dialog.at);
          }}
        />,
      ];
    case "find":
      return ["Find a block", <Find key="find" />];
    case "export":
      return ["Export the scenario", <Export key="export" />];
    case "group":
      return ["Group into a subsystem", <Group key="group" />];
    case "keys":
      return [
        "Keyboard shortcuts",
        <table key="keys">
          <tbody>
            {SHORTCUTS.map(({ keys, help }) => (
              <tr key={help}>
                <th>{keys[0]}</th>
                <td>{help}</td>
              </tr>
            ))}
          </tbody>
        </table>,
      ];
  }
}

export function Dialogs() {
  const dialog = useStore((store) => store.dialog);
  const conflicts = useStore((store) => store.state?.conflicts.join(", "));
  if (conflicts) {
    return (
      <Modal key="conflict" title="Changed on disk">
        <p>Another program has changed {conflicts}, and you have unsaved changes here.</p>
        <button type="button" onClick={() => settle("load")}>
          Load the file
        </button>{" "}
        <button type="button" onClick={() => settle("keep")}>
          Keep mine
        </button>
        <p className="hint">
          After loading, Undo brings yours and this question back. If you keep yours, saving replaces the
          file.
        </p>
      </Modal>
    );
  }
  if (!dialog) return null;
  const [title, content] = contentOf(dialog);
  return (
    <Modal key={dialog.kind} title={title} onCancel={close}>
      {content}
    </Modal>
  );
}
