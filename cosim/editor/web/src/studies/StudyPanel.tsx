import { useEffect, useState } from "react";
import { Button } from "../panels/Button";
import { Field } from "../panels/Field";
import { Inspector } from "../panels/Inspector";
import { useAnswer } from "../panels/useAnswer";
import { busyJob, startStudy } from "../running";
import { update, useStore } from "../store";
import { edit } from "../sync";
import { type Control, type Setting, STUDIES, type Study, type StudyForm } from "./types";

export const configure = (settings: Setting[]) => edit("configure", { settings });

// What leads to a refused entry selects its owner, and that of a study's field is "study.NAME.KEY".
useStore.subscribe(({ selected }) => {
  const [prefix, study = ""] = selected[0]?.split(".") ?? [];
  if (prefix === "study" && study in STUDIES) update({ study: study as Study, selected: [] });
});

/** It shows a click at once, and the server's answer once that has come. */
function Tick({ label, help, isOn, settings }: Control & { kind: "tick" }) {
  const [isShown, show] = useState(isOn);
  useEffect(() => show(isOn), [isOn]);
  const toggle = async () => {
    if (isShown !== isOn) return;
    show(!isOn);
    if (!(await configure(settings))) show(isOn);
  };
  return (
    <div className="tick">
      <label>
        <input type="checkbox" checked={isShown} onChange={toggle} />
        {label}
      </label>
      {help && <p className="hint">{help.replaceAll("`", "")}</p>}
    </div>
  );
}

function Menu({ label, choices }: Control & { kind: "menu" }) {
  const choose = (name: string) => configure(choices.find((each) => each.label === name)?.settings ?? []);
  return (
    <select className="menu" aria-label={label} value="" onChange={({ target }) => choose(target.value)}>
      <option value="" hidden>
        {label}…
      </option>
      {choices.map((choice) => (
        <option key={choice.label}>{choice.label}</option>
      ))}
    </select>
  );
}

function StudyControl({ control }: { control: Control }) {
  switch (control.kind) {
    case "heading":
      return <h3>{control.label}</h3>;
    case "item":
      return (
        <div className={control.hasFields ? "item titled" : "item"}>
          <span>{control.label}</span>
          <Button aria-label={`Remove ${control.label}`} onClick={() => configure(control.settings)}>
            ×
          </Button>
        </div>
      );
    case "field":
      return <Field field={control.field} owner={control.label} />;
    case "tick":
      return <Tick {...control} />;
    case "menu":
      return <Menu {...control} />;
  }
}

/** A key for each control. The same port may be chosen in two lists. */
function keyed(controls: Control[]) {
  const counts = new Map<string, number>();
  return controls.map((control) => {
    const name = `${control.kind} ${control.label}`;
    counts.set(name, (counts.get(name) ?? 0) + 1);
    return { key: `${name} ${counts.get(name)}`, control };
  });
}

function StudyPanel({ study }: { study: Study }) {
  const form = useAnswer<StudyForm>("study_form", study);
  const isBusy = useStore((store) => Boolean(busyJob(store.jobs)));
  return (
    <aside className="inspector study-form" aria-label="Form">
      <h2>
        {STUDIES[study]}
        <Button aria-label="Close the study" onClick={() => update({ study: null })}>
          ×
        </Button>
      </h2>
      <div className="controls">
        <p className="hint">{form?.help}</p>
        {keyed(form?.controls ?? []).map(({ key, control }) => (
          <StudyControl key={key} control={control} />
        ))}
      </div>
      <div className="start">
        <Button
          className="primary"
          disabled={!form || Boolean(form.lack) || isBusy}
          onClick={(event) => event.detail < 2 && startStudy(study)}
        >
          Start
        </Button>
        <span className="hint">{form?.lack}</span>
      </div>
    </aside>
  );
}

/** The form of what is selected, or else that of the open study or of the simulation. */
export function SidePanel() {
  const study = useStore((store) => (store.selected.length ? null : store.study));
  return study ? <StudyPanel key={study} study={study} /> : <Inspector />;
}

export function StudyMenu() {
  const study = useStore((store) => (store.selected.length ? null : store.study));
  return (
    <select
      aria-label="Study"
      value={study ?? ""}
      onChange={({ target }) => update({ study: (target.value as Study) || null, selected: [] })}
    >
      <option value="">Study…</option>
      {Object.entries(STUDIES).map(([name, title]) => (
        <option key={name} value={name}>
          {title}
        </option>
      ))}
    </select>
  );
}
