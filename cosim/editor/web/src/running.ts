// Runs, studies and exports, and which signals are plotted.

import { finishTyping } from "./entries";
import { address, ask, download } from "./server";
import { complain, now, tell, update, useStore } from "./store";
import type { Study } from "./studies/types";
import { inTurn, pause } from "./sync";
import type { Jobs } from "./types";

const MOST_PLOTTED = 8;
const TASKS = ["run", "study", "export"] as const;
type Task = (typeof TASKS)[number];

const busyTask = (jobs: Jobs) => TASKS.find((task) => jobs[task]?.state === "running");
export const busyJob = (jobs: Jobs) =>
  TASKS.map((task) => jobs[task]).find((job) => job?.state === "running");

let asked = 0;
let isStarting = false;

/** Takes the server's answer about the jobs, unless a newer one is on its way. */
async function askJobs(path = "status", request = {}) {
  const number = ++asked;
  const jobs = await ask<Jobs>(path, request);
  if (number === asked || path !== "status") update({ jobs });
  return jobs;
}

/** Follows a job to its end, and tells what the user must know of that. */
async function follow(jobs: Jobs) {
  const task = busyTask(jobs);
  if (!task) return;
  while (busyJob(jobs)) {
    await pause(120);
    jobs = await askJobs();
  }
  askJobs().catch(() => {}); // the scenario may have changed while the last answer was on its way
  const job = jobs[task];
  if (task !== "study" && job?.state === "failed") complain(job.outcome);
  if (task === "study" && now().tab !== "study") tell("The study has ended. The tab Study shows how.");
  if (task === "export" && job?.state === "done") {
    download(address("file", { of: "export", name: job.files?.[0] ?? "" }));
    tell([`Exported ${job.outcome}.`, ...job.warnings].join("\n"));
  }
}

/** Takes up the jobs from before a reload. Any news of the scenario may put their results out of date. */
export async function watchJobs() {
  useStore.subscribe(({ state, jobs }, old) => {
    const hasResults = (jobs.run || jobs.study) && !busyJob(jobs) && !isStarting;
    if (hasResults && state && state.revision !== old.state?.revision) askJobs().catch(() => {});
  });
  await follow(await askJobs());
}

async function start(task: Task, request: object) {
  if (isStarting || busyJob(now().jobs)) return;
  isStarting = true;
  const jobs = (await finishTyping()) && (await inTurn(() => askJobs(task, request)));
  isStarting = false;
  if (!jobs) return;
  update({ notice: null });
  if (task === "study") update({ tab: "study" });
  if (task === "run")
    update({ tab: "scope", plotted: now().plotted.length ? now().plotted : (usualSignals() ?? []) });
  await follow(jobs).catch(complain);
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

export const run = () => start("run", {});
export const startStudy = (study: Study) => start("study", { study });
export const openReport = (of: Task) => window.open(address("report", { of }), "_blank", "noopener");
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
