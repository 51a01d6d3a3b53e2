"use strict";
// Shows one day of the plan beside what happened. Its axes are its own, apart from the other stacks.
{
  const DAY = 86400000, chooser = document.getElementById("day"), element = document.getElementById("plan");
  const { signals, lines } = data.plan;
  const axes = [...new Set(lines.map((line) => line.axis))];
  const traces = lines.map((line) => traceOf(line, axes.indexOf(line.axis), isFirst(line, lines), signals));
  const dateOf = (time) => new Date(time).toISOString().slice(0, 10);
  const times = traces[0].x;
  chooser.min = dateOf(times[0]);
  chooser.max = dateOf(Math.max(times[0], times.at(-1) - 1));
  chooser.value = dateOf((times[0] + times.at(-1)) / 2);

  const show = () => {
    const start = Date.parse(chooser.value);
    if (Number.isNaN(start)) return;
    const ofTheDay = traces.map((trace) => {
      const first = Math.max(trace.x.findLastIndex((x) => x <= start), 0);
      const last = trace.x.findLastIndex((x) => x < start + DAY) + 2;
      return { ...trace, x: trace.x.slice(first, last), y: trace.y.slice(first, last), line: { ...trace.line, width: 2 } };
    });
    draw(element, { data: ofTheDay, layout: layoutOf(element, axes, true, [start, start + DAY]) });
  };
  chooser.addEventListener("change", show);
  show();
}
