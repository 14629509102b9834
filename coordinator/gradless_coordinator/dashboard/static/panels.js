// Everything that the dashboard and the report both show, from the data that page.py makes.
"use strict";

const ENDINGS = ["finished", "stopped", "deadline", "failed"];

function setTile(id, title, value, remark, tone = "") {
  find(id).className = `card ${tone}`;
  setText(`${id} h2`, title);
  setText(`${id} strong`, value);
  setText(`${id} small`, remark);
}

function showState(state, tone = toneOf(state)) {
  const badge = setText("#state", state);
  badge.className = `badge ${tone}`;
  badge.hidden = false;
  document.title = `${sentence(state)} · gradless`;
}

function showProgress(status) {
  setText("#progress strong", `${formatCount(status.rounds)} of ${formatCount(status.total_rounds)}`);
  Object.assign(find("#progress progress"), { max: Math.max(status.total_rounds, 1), value: status.rounds });
}

function showCost(samples) {
  const readings = samples.column(READINGS).filter((value) => value !== null);
  const now = samples.column(samples.hasEstimate ? COST : READINGS).findLast((value) => value !== null);
  const remark = readings.length ? `the first round read ${formatNumber(readings[0], 5)}` : "nothing measured yet";
  setTile("#cost", samples.hasEstimate ? "Estimate at the answer" : "Readings at probe points", formatNumber(now, 5), remark);
}

function showGain(run, status, gain) {
  find("#gain").hidden = !run.has_pictures;
  const shown = gain?.low > 0;
  const pending = ENDINGS.includes(status.state) ? "it was not measured" : "measured at the end of the run";
  const [estimate, low, high] = gain ? formatInterval(gain) : [];
  const remark = gain ? `95% interval: ${low} to ${high}` : pending;
  setTile("#gain", "Gain over the start", estimate ?? "–", remark, !gain ? "" : shown ? "good" : "warning");
  setBanner("#verdict", gain && !shown ? sentence(gain.text) : "", "warning");
}

function showAnswer(run, status) {
  setText("#answer h2", status.state === "finished" ? "Answer" : "Answer so far");
  setRows("#answer", status.answers.map((answer, number) => {
    const variable = run.variables[number];
    return element(
      "tr", "",
      element("td", "", variable.name, " ", element("span", "muted", variable.unit)),
      element("td", "number value", formatNumber(answer.value)),
      element("td", "number muted", formatNumber(variable.start, 4)),
      element("td", "number muted unpictured", formatNumber(answer.high - answer.low, 2)),
    );
  }));
  find("#answer table").classList.toggle("many", run.variable_count > 12);
  const cut = run.variable_count > status.answers.length;
  setText("#answer small", cut ? `The first ${status.answers.length} of ${formatCount(run.variable_count)}. result.json has them all.` : "");
}

function showAgents(run, status) {
  drawGraph(run, status.agents);
  find("#agents table").classList.toggle("many", run.agent_count > 12);
  setRows("#agents", status.agents.flatMap((agent) => {
    const row = element(
      "tr", "",
      element("td", "", run.has_pictures ? "" : swatch(agent.number), agent.name),
      element("td", "live", element("span", `badge ${toneOf(agent.state)}`, agent.state)),
      element("td", "number", formatLatency(agent.latency)),
      element("td", "number", formatCount(agent.measurements)),
    );
    if (agent.waiting_for?.length) row.title = `waits for ${agent.waiting_for.join(", ")}`;
    if (!agent.detail || toneOf(agent.state) !== "error") return [row];
    return [row, element("tr", "detail", Object.assign(element("td", "", agent.detail), { colSpan: 4 }))];
  }));
  setText("#agents small", joinNotes(
    !run.edges && `${counted(run.agent_count, "agent")} and ${counted(run.edge_count, "link")} are too many to draw.`,
    run.agent_count > status.agents.length && `${status.agents.length} agents are listed.`,
    "Latency: time per reading in the latest round.",
  ));
}

function showEvents(events) {
  setRows("#events", events.map((event) => element(
    "tr", event.level,
    element("td", "when muted", formatTime(event.time)),
    element("td", "when muted", `round ${formatCount(event.round)}`),
    element("td", "what", event.text),
  )));
}

function showRun(run, status, samples, gain) {
  document.body.classList.toggle("has-pictures", run.has_pictures);
  find("main").hidden = false;
  const about = [run.method, counted(run.agent_count, "agent"), counted(run.variable_count, "variable")];
  setText("#about", [...about, ...(run.simulated ? ["simulated"] : []), `begun ${formatTime(run.created)}`].join(" · "));
  showProgress(status);
  showCost(samples);
  showGain(run, status, gain);
  showAnswer(run, status);
  showAgents(run, status);
  drawPlots(run, samples, gain);
}

// Each part is as pictures.py makes it, or null while it is awaited.
const PICTURES = { probes: showProbes, effects: showEffects };
