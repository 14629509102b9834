// The plots of the dashboard and of the report.
"use strict";

const COLOURS = ["#1f5fbf", "#e07b00", "#12876f", "#c2418f", "#7452c7", "#2aa3d1", "#8c5a2b", "#c93a32", "#7c8a12", "#566273"];
const INK = "#1b2430";
const FAINT = "#9db4d6";
const colourOf = (number) => COLOURS[number] ?? "#b6bec9";

// The columns of a sample, as series.py writes them.
const [ROUND, TIME, READINGS, COST, WIDEST_GAP, FIRST_VARIABLE] = [0, 1, 2, 3, 4, 5];
const [MEAN, LOW, HIGH, FIRST_AGENT] = [0, 1, 2, 3];

class Samples {
  edition = "";
  stride = 1;
  kept = [];
  rows = [];

  take(run, series) {
    this.perVariable = FIRST_AGENT + run.plotted_agents.length;
    const width = FIRST_VARIABLE + run.plotted_variables * this.perVariable;
    const before = series.edition === this.edition ? this.kept : [];
    this.kept = before.concat(decodeRows(series.rows, width));
    this.rows = this.kept.concat(decodeRows(series.latest, width));
    this.edition = series.edition;
    this.stride = series.stride;
  }

  column(index) {
    return this.rows.map((row) => (Number.isFinite(row[index]) ? row[index] : null));
  }

  variable(number, part) {
    return this.column(FIRST_VARIABLE + number * this.perVariable + part);
  }

  get hasEstimate() {
    return this.rows.some((row) => Number.isFinite(row[COST]));
  }
}

function decodeRows(base64, width) {
  const numbers = new Float64Array(Uint8Array.from(atob(base64), (letter) => letter.charCodeAt(0)).buffer);
  return Array.from({ length: numbers.length / width }, (_, row) => numbers.subarray(row * width, (row + 1) * width));
}

// plotly.js reads a subset of HTML in every label.
const plain = (text) => text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");

function trace(name, y, colour, width = 1.6, more = {}) {
  // A line cannot show a value that has no neighbour.
  const alone = y.map((value, i) => (value !== null && (y[i - 1] ?? null) === null && (y[i + 1] ?? null) === null ? 5 : 0));
  const marks = alone.some(Boolean) ? { mode: "lines+markers", marker: { size: alone, color: colour, opacity: 1 } } : {};
  return { type: "scatter", mode: "lines", name: plain(shorten(name, 32)), y, line: { color: colour, width }, ...marks, ...more };
}

function drawPlot(node, samples, traces, { log = false, legend = false, empty = "No rounds yet" } = {}) {
  const axis = find("#axis").value;
  const x = axis === "date" ? samples.column(TIME).map(localTime) : samples.column(ROUND);
  const visible = traces.some(({ y }) => y.some((value) => value !== null));
  const common = { visible, gridcolor: "#edf0f4", zeroline: false, automargin: true, nticks: 6, ticklabelstandoff: 4 };
  const scale = (type) => (type === "log" ? { type, tickformat: "~g", hoverformat: ".7~g" } : { type });
  const title = { text: axis === "date" ? "" : "round", standoff: 4, font: { size: 11 } };
  const layout = {
    margin: { l: 46, r: 10, t: 8, b: 36 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: "#566273" },
    xaxis: { ...common, ...scale(axis), ...(axis === "log" && { dtick: 1 }), title, linecolor: "#c9d0da" },
    yaxis: { ...common, exponentformat: "e", minexponent: 4, hoverformat: ".6~g", ...scale(log ? "log" : "linear") },
    showlegend: legend && visible,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    annotations: visible ? [] : [{ text: empty, showarrow: false, xref: "paper", yref: "paper", font: { size: 14 } }],
    hovermode: "x unified",
    hoverlabel: { namelength: -1 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must still scroll the page
    uirevision: `${axis} ${log}`,
  };
  const config = { displayModeBar: false, responsive: true, showTips: false };
  Plotly.react(node, traces.map((one) => ({ x, ...one })), layout, config);
}

function drawCost(run, samples) {
  const estimated = samples.hasEstimate;
  const traces = [trace("readings at probe points", samples.column(READINGS), estimated ? FAINT : COLOURS[0], estimated ? 1.2 : 1.6)];
  if (estimated) traces.push(trace("estimate at the answer", samples.column(COST), COLOURS[0], 2.4));
  // On a linear scale, a cost that falls towards zero looks flat long before it is.
  const values = traces.flatMap(({ y }) => y).filter((value) => value !== null);
  const log = Math.min(...values) > 0 && Math.max(...values) > 100 * Math.min(...values);
  drawPlot(find("#cost-plot"), samples, traces, { log, legend: true });
  setText("#cost-title", run.goal === "maximize" ? "Total, to be maximised" : "Total cost");
  setText("#cost-note", `Readings: the sum of each agent's mean in a round.${log ? " Log scale." : ""}`);
}

function drawGaps(run, samples) {
  const positive = (gaps) => gaps.map((gap) => (gap > 0 ? gap : null));
  const traces = run.variables.slice(0, run.plotted_variables).map((variable, number) => {
    const low = samples.variable(number, LOW);
    const gaps = samples.variable(number, HIGH).map((high, i) => high - low[i]);
    return trace(withUnit(variable), positive(gaps), colourOf(number));
  });
  const widest = samples.column(WIDEST_GAP);
  const many = run.variable_count > 6;
  const shown = many ? [trace(`widest of ${formatCount(run.variable_count)} variables`, positive(widest), COLOURS[0])] : traces;
  const empty = widest.length ? "The agents agree exactly" : undefined;
  drawPlot(find("#gap-plot"), samples, shown, { log: true, legend: true, empty });
  const zeros = widest.includes(0) && widest.some(Boolean) ? " Zero is not drawn." : "";
  setText("#gap-note", `The widest gap between two agents' answers, in the variable's unit.${zeros}`);
}

function drawVariables(run, samples) {
  const variables = run.variables.slice(0, run.plotted_variables);
  const holder = find("#variable-plots");
  const crowded = run.agent_count > run.plotted_agents.length;
  if (!holder.children.length) {
    holder.append(...variables.map((variable) => element("div", "", element("h3", "", withUnit(variable)), element("div", "plot"))));
    find("#legend").append(...run.plotted_agents.map((name, number) => element("span", "", swatch(number), name)));
  }
  variables.forEach((_, number) => {
    const part = (index) => samples.variable(number, index);
    const traces = run.plotted_agents.map((name, agent) => trace(name, part(FIRST_AGENT + agent), colourOf(agent)));
    if (crowded) {
      const band = { fill: "tonexty", fillcolor: "#dfe5ee" };
      traces.unshift(trace("least", part(LOW), FAINT, 0), trace("greatest", part(HIGH), FAINT, 0, band));
      traces.push(trace("mean", part(MEAN), INK, 2.4));
    }
    drawPlot(holder.children[number].lastChild, samples, traces);
  });
  const notes = [
    crowded && `The first ${run.plotted_agents.length} agents are drawn. The band spans all ${formatCount(run.agent_count)}, and the black line is their mean.`,
    run.variable_count > variables.length && `The first ${variables.length} of ${formatCount(run.variable_count)} variables are drawn.`,
    samples.stride > 1 && `The plots show one round in ${formatCount(samples.stride)}, and more near the start; gradless export has them all.`,
  ];
  setText("#variable-note", notes.filter(Boolean).join(" "));
}

function swatch(number) {
  const node = element("i", "swatch");
  node.style.background = colourOf(number);
  return node;
}

let plotted = "";

function drawPlots(run, samples) {
  const wanted = [samples.edition, samples.rows.length, samples.rows.at(-1)?.[ROUND], find("#axis").value].join();
  if (wanted === plotted) return;
  plotted = wanted;
  find("#axis").onchange = () => drawPlots(run, samples);
  drawCost(run, samples);
  drawGaps(run, samples);
  drawVariables(run, samples);
}
