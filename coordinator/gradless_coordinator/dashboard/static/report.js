// The report: the same panels, drawn once from the data in the file.
"use strict";

const { run, status, series, gain, pictures, warnings, settings, event_count: eventCount, incident_count: incidentCount } =
  JSON.parse(find("#data").textContent);
const samples = new Samples();
samples.take(run, series);

document.body.classList.add("report");
setText("h1", "gradless report");
showState(status.state);
setBanner("#message", `${sentence(status.state)} after ${counted(status.rounds, "round")}: ${status.message}.`, toneOf(status.state));
find("#message").after(...warnings.map((warning) => element("p", "banner warning", `Warning: ${warning}`)));

const ended = samples.rows.at(-1)?.[TIME];
setTile("#time", "Time from start", ended ? formatDuration(ended - run.created) : "–", ended ? `last round ${formatTime(ended)}` : "");
setTile("#attention", "Incidents", formatCount(incidentCount), "such as faults and lost agents", incidentCount ? "warning" : "");

setText("#events-title", "Incidents and events");
showEvents(status.events);
if (!eventCount) setText("#events-note", "None.");
if (eventCount > status.events.length) {
  setText("#events-note", `${formatCount(status.events.length)} of ${formatCount(eventCount)}: the latest, with incidents preferred. events.jsonl has them all.`);
}

find("#settings div").append(...settings.split("\n\n").map((table) => element("pre", "", table)));
find("#settings").hidden = false;
showRun(run, status, samples, gain);
for (const [name, part] of Object.entries(pictures)) PICTURES[name](run, part);
