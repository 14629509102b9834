// The plots of the dashboard and of the report.
"use strict";

const COLOURS = ["#1f5fbf", "#e07b00", "#12876f", "#c2418f", "#7452c7", "#2aa3d1", "#8c5a2b", "#c93a32", "#7c8a12", "#566273"];
const INK = "#1b2430";
const MUTED = "#566273";
const RED = "#b9271f";
const AMBER = "#e07b00";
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

const axisTitle = (text) => ({ text: plain(shorten(text, 40)), standoff: 4, font: { size: 11 } });
const scale = (type) => (type === "log" ? { type, tickformat: "~g", hoverformat: ".7~g" } : { type });

// With `empty`, that text takes the place of the axes.
function draw(node, traces, { xaxis = {}, yaxis = {}, empty = "", ...layout }) {
  const common = {
    visible: !empty, gridcolor: "#edf0f4", zeroline: false, automargin: true, nticks: 6, ticklabelstandoff: 4,
    exponentformat: "e", minexponent: 4,
  };
  Plotly.react(node, traces, {
    margin: { l: 46, r: 10, t: 8, b: 36 },
    font: { family: getComputedStyle(document.body).fontFamily, size: 11, color: MUTED },
    xaxis: { ...common, linecolor: "#c9d0da", ...xaxis },
    yaxis: { ...common, hoverformat: ".6~g", ...yaxis },
    showlegend: false,
    annotations: empty ? [{ text: empty, showarrow: false, xref: "paper", yref: "paper", font: { size: 14 } }] : [],
    hovermode: "closest",
    hoverlabel: { namelength: -1 },
    dragmode: matchMedia("(pointer: coarse)").matches ? false : "zoom", // a finger must still scroll the page
    uirevision: empty || "drawn",
    ...layout,
  }, { displayModeBar: false, responsive: true, showTips: false });
}

// A grid of plots, each under a heading. It gives their nodes, and the layout that suits their size.
function multiples(holder, headings) {
  const many = headings.length > 6;
  if (holder.children.length !== headings.length) {
    holder.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
    holder.replaceChildren(...headings.map(() => element("div", "", element("h3"), element("small"), element("div", "plot"))));
  }
  holder.classList.toggle("many", many);
  const nodes = headings.map(({ title, remark = "", tone = "" }, number) => {
    const [heading, small, plot] = holder.children[number].children;
    heading.title = heading.textContent = title;
    Object.assign(small, { textContent: remark, className: tone });
    return plot;
  });
  const margin = many ? { l: 36, r: 8, t: 2, b: 20 } : { l: 46, r: 10, t: 6, b: 24 };
  return { nodes, many, margin, ticks: many ? { nticks: 4, tickfont: { size: 10 }, tickangle: 0 } : {} };
}

// Each entry is [symbol, colour, meaning], or false.
function setKey(selector, entries) {
  find(selector).replaceChildren(...entries.filter(Boolean).map(([symbol, colour, meaning]) => {
    const mark = element("b", "", symbol);
    mark.style.color = colour;
    return element("span", "", mark, meaning);
  }));
}

function setHeight(node, pixels) {
  const changed = node.style.height !== `${pixels}px`;
  node.style.height = `${pixels}px`;
  if (changed) Plotly.purge(node);
}

function drawRounds(node, samples, traces, { log = false, legend = false, empty = "No rounds yet", grid } = {}) {
  const axis = find("#axis").value;
  const x = axis === "date" ? samples.column(TIME).map(localTime) : samples.column(ROUND);
  const visible = traces.some(({ y }) => y.some((value) => value !== null));
  const values = traces.flatMap(({ y }) => y).filter((value) => value > 0);
  const decades = Math.log10(Math.max(...values) / Math.min(...values));
  const steps = log && decades > 0.6 && decades < 2 && { dtick: "D2" }; // plotly's own choice labels every digit
  const title = axisTitle(axis === "date" || grid?.many ? "" : "round");
  draw(node, traces.map((one) => ({ x, ...one })), {
    xaxis: { ...scale(axis), ...(axis === "log" && { dtick: 1 }), title, ...grid?.ticks },
    yaxis: { ...scale(log ? "log" : "linear"), ...steps, ...grid?.ticks },
    ...(grid?.many && { margin: grid.margin }),
    empty: visible ? "" : empty,
    showlegend: legend && visible,
    legend: { orientation: "h", x: 0, y: 1, yanchor: "bottom" },
    hovermode: "x unified",
    uirevision: `${axis} ${log}`,
  });
}

// One penalty among a round's readings would flatten the rest of the plot.
function withoutWild(readings, estimates) {
  const known = estimates.filter((value) => value !== null);
  const distances = readings.filter((value) => value !== null).map((value) => Math.abs(value - known.at(-1)));
  const lowerQuartile = distances.sort((a, b) => a - b)[distances.length >> 2];
  const usual = Math.max(Math.max(...known) - Math.min(...known), lowerQuartile);
  return readings.map((value) => (usual > 0 && Math.abs(value - known.at(-1)) > 100 * usual ? null : value));
}

function drawCost(run, samples, gain) {
  const estimated = samples.hasEstimate;
  const all = samples.column(READINGS);
  const readings = estimated ? withoutWild(all, samples.column(COST)) : all;
  const wild = readings.filter((value, row) => value !== all[row]).length;
  const traces = [trace("readings at probe points", readings, estimated ? FAINT : COLOURS[0], estimated ? 1.2 : 1.6)];
  if (estimated) traces.push(trace("estimate at the answer", samples.column(COST), COLOURS[0], 2.4));
  // On a linear scale, a cost that falls towards zero looks flat long before it is.
  const values = traces.flatMap(({ y }) => y).filter((value) => value !== null);
  const log = Math.min(...values) > 0 && Math.max(...values) > 100 * Math.min(...values);
  drawRounds(find("#cost-plot"), samples, traces, { log, legend: true });
  setText("#cost-title", run.goal === "maximize" ? "Total, to be maximised" : "Total cost");
  setText("#cost-note", joinNotes(
    "Readings: the sum of each agent's mean in a round.",
    gain && "The last rounds also read the start again.",
    log && "Log scale.",
    wild && `Not drawn: ${counted(wild, "round")} with readings far off the scale.`,
  ));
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
  drawRounds(find("#gap-plot"), samples, shown, { log: true, legend: true, empty });
  const zeros = widest.includes(0) && widest.some(Boolean) ? " Zero is not drawn." : "";
  setText("#gap-note", `The widest gap between two agents' answers, in the variable's unit.${zeros}`);
}

// Under auto all agents have one answer, so one line is drawn.
function drawVariables(run, samples) {
  const variables = run.variables.slice(0, run.plotted_variables);
  const crowded = !run.has_pictures && run.agent_count > run.plotted_agents.length;
  const grid = multiples(find("#variable-plots"), variables.map((variable) => ({ title: withUnit(variable) })));
  find("#legend").replaceChildren(...run.plotted_agents.map((name, number) => element("span", "", swatch(number), name)));
  grid.nodes.forEach((node, number) => {
    const part = (index) => samples.variable(number, index);
    const traces = run.has_pictures
      ? [trace("answer", part(MEAN), COLOURS[0])]
      : run.plotted_agents.map((name, agent) => trace(name, part(FIRST_AGENT + agent), colourOf(agent)));
    if (crowded) {
      const band = { fill: "tonexty", fillcolor: "#dfe5ee" };
      traces.unshift(trace("least", part(LOW), FAINT, 0), trace("greatest", part(HIGH), FAINT, 0, band));
      traces.push(trace("mean", part(MEAN), INK, 2.4));
    }
    drawRounds(node, samples, traces, { grid });
  });
  setText("#variable-title", run.has_pictures ? "The answer after each round" : "Each agent's answer");
  setText("#variable-note", joinNotes(
    crowded && `The first ${run.plotted_agents.length} agents are drawn. The band spans all ${formatCount(run.agent_count)}, and the black line is their mean.`,
    run.variable_count > variables.length && `The first ${variables.length} of ${formatCount(run.variable_count)} variables are drawn.`,
    samples.stride > 1 && `The plots show one round in ${formatCount(samples.stride)}, and more near the start; gradless export has them all.`,
  ));
}

function swatch(number) {
  const node = element("i", "swatch");
  node.style.background = colourOf(number);
  return node;
}

let plotted = "";

function drawPlots(run, samples, gain) {
  const wanted = [samples.edition, samples.rows.length, samples.rows.at(-1)?.[ROUND], find("#axis").value].join();
  if (wanted === plotted) return;
  plotted = wanted;
  find("#axis").onchange = () => drawPlots(run, samples, gain);
  drawCost(run, samples, gain);
  if (!run.has_pictures) drawGaps(run, samples);
  drawVariables(run, samples);
}
