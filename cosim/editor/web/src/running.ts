// Runs and exports, and which signals are plotted.

import { finishTyping } from "./entries";
import { address, ask, download } from "./server";
import { complain, now, tell, update } from "./store";
import { inTurn, pause } from "./sync";
import type { Jobs } from "./types";

const MOST_PLOTTED = 8;

export const busyJob = (jobs: Jobs) => [jobs.run, jobs.export].find((job) => job?.state === "running");

export async function watchJobs(first?: Jobs) {
  let jobs = first ?? (await ask<Jobs>("status"));
  const [running, isExport] = [busyJob(jobs), jobs.export?.state === "running"];
  for (update({ jobs }); busyJob(jobs); update({ jobs })) {
    await pause(120);
    jobs = await ask<Jobs>("status");
  }
  const job = isExport ? jobs.export : jobs.run;
  if (running && job?.state === "failed") complain(job.outcome);
  if (isExport && job?.state === "done") {
    download(address("export"));
    tell([`Exported ${job.outcome}.`, ...job.warnings].join("\n"));
  }
}

async function start(task: "run" | "export", request: object) {
  if (!(await finishTyping())) return;
  const jobs = await inTurn(() => ask<Jobs>(task, request));
  if (!jobs) return;
  update({ notice: null });
  if (task === "run")
    update({ tab: "scope", plotted: now().plotted.length ? now().plotted : (usualSignals() ?? []) });
  await watchJobs(jobs).catch(complain);
}

/** A home's meter and battery, or else the signal of the last wire. */
function usualSignals() {
  const { boxes = [], wires = [] } = now().state ?? {};
  const of = (name: string, port: string) =>
    boxes
      .find((box) => box.kind !== "block" && box.name === name)
      ?.outputs.find((each) => each.name === port);
  const ofSite = [of("grid", "power"), of("battery", "soc")].flatMap((port) => port?.signals ?? []);
  return ofSite.length ? ofSite : (wires.at(-1) ?? boxes.at(-1)?.outputs[0])?.signals;
}

export const run = () => (busyJob(now().jobs) ? undefined : start("run", {}));
export const exportAs = (request: object) => start("export", request);
export const stop = () => ask("stop").catch(complain);

export function plot(signals: string[]) {
  const { plotted, jobs, tab } = now();
  update({
    plotted: [...new Set([...plotted, ...signals])].slice(-MOST_PLOTTED),
    tab: jobs.run ? "scope" : tab,
  });
}

export const unplot = (signals: string[]) =>
  update({ plotted: now().plotted.filter((signal) => !signals.includes(signal)) });
