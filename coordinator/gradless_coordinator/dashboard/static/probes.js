// The readings as they are: where the probes went, and each output against its limit.
"use strict";

// In the order in which they are drawn.
const KINDS = {
  good: { key: "●", meaning: "probe, darker if later", symbol: "circle", colour: "#5b8bd4" },
  past: { key: "●", meaning: "past a limit", symbol: "circle", colour: AMBER },
  wild: { key: "△", meaning: "wild reading", symbol: "triangle-up-open", colour: COLOURS[4] },
  failed: { key: "✕", meaning: "failed", symbol: "x-thin-open", colour: RED },
  aborted: { key: "■", meaning: "aborted", symbol: "square", colour: RED },
};
const LANDMARKS = {
  start: { key: "◇", meaning: "start", symbol: "diamond", colour: "white" },
  answer: { key: "★", meaning: "answer", symbol: "star", colour: INK },
};
const keyOf = ({ key, colour, meaning }) => [key, colour === "white" ? INK : colour, meaning];
const MOST_DOTS = 5000;

function dots(name, x, y, marker, text) {
  return { type: "scatter", mode: "markers", name, x, y, marker, text, hoverinfo: text ? "text" : "skip", cliponaxis: false };
}

function landmark(name, x, y, size) {
  const { symbol, colour } = LANDMARKS[name];
  const line = { color: name === "start" ? INK : "white", width: name === "start" ? 1.3 : 0.7 };
  return dots(name, x, y, { symbol, color: colour, line, size: name === "start" ? size * 0.65 : size });
}

// `places` gives a probe's dots, each as [x, y, words].
function probeTraces(survey, size, places) {
  const stride = Math.ceil((survey.numbers.length * survey.variables.length) / MOST_DOTS);
  return Object.entries(KINDS).map(([kind, { symbol, colour, meaning }]) => {
    const rows = [...survey.kinds.keys()].filter((row) => survey.kinds[row] === kind && (kind !== "good" || row % stride === 0));
    const all = rows.flatMap((row) => places(row).map((place) => [...place, survey.numbers[row]]));
    const byAge = { color: all.map((dot) => dot[3]), colorscale: [[0, "#b5cdf0"], [1, COLOURS[0]]], cmin: 1, cmax: survey.count + 1 };
    const marker = { symbol, size: kind === "aborted" ? size + 2 : size, color: colour, ...(kind === "good" && byAge) };
    if (symbol.endsWith("open")) marker.line = { width: 1.6 };
    const text = all.map((dot) => `probe ${dot[3]}${kind === "good" ? "" : `, ${meaning}`}<br>${dot[2]}`);
    return dots(kind, all.map((dot) => dot[0]), all.map((dot) => dot[1]), marker, text);
  });
}

const setting = (variable, row) => plain(`${variable.name} = ${formatNumber(variable.values[row], 5)}`);

// Its bounds; or, where one is missing, as far as the probes went. It is in decades for log spacing.
function extent(variable) {
  const reached = [...variable.values, variable.start, variable.answer];
  const ends = [variable.lower ?? Math.min(...reached), variable.upper ?? Math.max(...reached)];
  return variable.logarithmic ? ends.map(Math.log10) : ends;
}

function variableAxis(variable) {
  const [low, high] = extent(variable);
  const range = high > low ? { range: [low - 0.03 * (high - low), high + 0.03 * (high - low)] } : {};
  return { ...scale(variable.logarithmic ? "log" : "linear"), title: axisTitle(withUnit(variable)), ...range };
}

function drawProbeMap(node, survey) {
  const [up, across] = [survey.variables.at(-1), survey.variables.at(-2)];
  const words = (row) => survey.variables.map((variable) => setting(variable, row)).join("<br>");
  const traces = probeTraces(survey, 7, (row) => [[across ? across.values[row] : survey.numbers[row], up.values[row], words(row)]]);
  traces.push(landmark("start", [across?.start ?? 0], [up.start], 15), landmark("answer", [across?.answer ?? survey.count + 1], [up.answer], 15));
  setHeight(node, 230);
  draw(node, traces, { xaxis: across ? variableAxis(across) : { title: axisTitle("probe") }, yaxis: variableAxis(up) });
}

const namedRows = (names, most = 16) => ({
  tickvals: [...names.keys()], ticktext: names.map((name) => plain(shorten(name, most))), range: [names.length - 0.5, -0.5],
  ticks: "", fixedrange: true, tickfont: { size: names.length > 12 ? 10 : 11 },
});

// A row for each variable. Within a row, later probes lie lower.
function drawProbeRows(node, survey) {
  const { variables } = survey;
  const many = variables.length > 12;
  const shares = variables.map((variable) => {
    const [low, high] = extent(variable);
    return (value) => (high > low ? ((variable.logarithmic ? Math.log10(value) : value) - low) / (high - low) : 0.5);
  });
  const traces = probeTraces(survey, many ? 3 : 5, (row) => variables.map((variable, line) => (
    [shares[line](variable.values[row]), line + 0.6 * (survey.numbers[row] / survey.count - 0.5), setting(variable, row)]
  )));
  for (const name of Object.keys(LANDMARKS)) {
    traces.push(landmark(name, variables.map((variable, line) => shares[line](variable[name])), [...variables.keys()], many ? 10 : 13));
  }
  const bounded = variables.every(({ lower, upper }) => lower !== null && upper !== null);
  const ticktext = bounded ? ["lower bound", "middle", "upper bound"] : ["lowest", "middle", "highest"];
  setHeight(node, Math.max(230, 36 + variables.length * 14));
  draw(node, traces, {
    margin: { l: 20, r: 36, t: 4, b: 22 },
    xaxis: { range: [-0.03, 1.03], tickvals: [0, 0.5, 1], ticktext, tickangle: 0, ticklabeloverflow: "allow" },
    yaxis: namedRows(variables.map(({ name }) => name)),
  });
}

function describeLimits({ limits, at_answer: atAnswer, breaches }, brief) {
  const { lower, upper, abort_below: below, abort_above: above } = limits;
  const sides = (word, ...pairs) => {
    const given = pairs.filter(([, value]) => value !== null).map(([sign, value]) => `${sign} ${formatNumber(value)}`);
    return given.length > 0 && `${word} ${given.join(", ")}`;
  };
  const parts = [
    atAnswer !== null && `${brief ? "★" : "at the answer"} ${formatNumber(atAnswer, 5)}`,
    breaches && (brief ? `${formatCount(breaches)} past` : `${counted(breaches, "reading")} past`),
    lower !== null && upper !== null
      ? `limits ${formatNumber(lower)} to ${formatNumber(upper)}`
      : sides("limit", ["≥", lower], ["≤", upper]) || "no limit",
    sides("abort", ["<", below], [">", above]),
  ];
  const broken = atAnswer !== null && (atAnswer < (lower ?? -Infinity) || atAnswer > (upper ?? Infinity));
  return { remark: parts.filter(Boolean).map((part) => part.replaceAll(" ", "\u00a0")).join(" · "), tone: broken ? "error" : "" };
}

// The nearest limit is always in view. Other limits and thresholds are if they do not squash the readings.
function outputRange({ limits, values, wild, at_answer: atAnswer }) {
  const seen = [...values.filter((_, row) => !wild[row]), atAnswer].filter((value) => value !== null);
  const given = (...levels) => levels.filter((level) => level !== null);
  const gap = (level) => Math.max(level - Math.max(...seen), Math.min(...seen) - level);
  seen.push(...given(limits.lower, limits.upper).sort((a, b) => gap(a) - gap(b)).slice(0, 1));
  const span = Math.max(...seen) - Math.min(...seen);
  seen.push(...given(limits.lower, limits.upper, limits.abort_below, limits.abort_above).filter((level) => gap(level) <= 2 * span));
  const [low, high] = [Math.min(...seen), Math.max(...seen)];
  const room = 0.1 * (high - low || Math.abs(high) || 1);
  return seen.length ? [low - room, high + room] : [0, 1];
}

function drawOutput(node, survey, output, grid) {
  const { limits, values } = output;
  const range = outputRange(output);
  const isPast = (value) => value < (limits.lower ?? -Infinity) || value > (limits.upper ?? Infinity);
  const kinds = values.map((value, row) => (value === null ? "" : output.wild[row] ? "wild" : isPast(value) ? "past" : "good"));
  const traces = ["good", "past", "wild"].map((kind) => {
    const rows = [...kinds.keys()].filter((row) => kinds[row] === kind);
    const y = rows.map((row) => Math.min(Math.max(values[row], range[0]), range[1]));
    const marker = { symbol: KINDS[kind].symbol, color: KINDS[kind].colour, size: (grid.many ? 3 : 5) + (kind === "good" ? 0 : 1) };
    const text = rows.map((row) => `probe ${survey.numbers[row]}: ${formatNumber(values[row])}`);
    return { ...dots(kind, rows.map((row) => survey.numbers[row]), y, marker, text), cliponaxis: kind !== "wild" };
  });
  if (output.at_answer !== null) traces.push(landmark("answer", [1.03 * survey.count], [output.at_answer], grid.many ? 11 : 15));
  const level = (y, color, dash) => y !== null && { type: "line", xref: "paper", x0: 0, x1: 1, y0: y, y1: y, line: { color, dash, width: 1.5 } };
  const aborts = survey.numbers.filter((_, row) => survey.kinds[row] === "aborted");
  const shapes = [
    level(limits.lower, AMBER, "solid"), level(limits.upper, AMBER, "solid"),
    level(limits.abort_below, RED, "dash"), level(limits.abort_above, RED, "dash"),
    ...aborts.map((x) => ({ type: "line", yref: "paper", x0: x, x1: x, y0: 0, y1: 1, line: { color: RED, width: 1 } })),
  ];
  draw(node, traces, {
    margin: grid.margin, shapes: shapes.filter(Boolean),
    xaxis: { range: [0, 1.07 * survey.count], ...grid.ticks, ...(!grid.many && { title: axisTitle("probe") }) },
    yaxis: { range, ...grid.ticks },
  });
}

function showOutputs(survey) {
  const outputs = survey?.outputs ?? [];
  find("#outputs").hidden = !outputs.length;
  if (!outputs.length) return;
  const headings = outputs.map((output) => ({ title: withUnit({ ...output.limits, name: output.name }), ...describeLimits(output, outputs.length > 2) }));
  const grid = multiples(find("#outputs .multiples"), headings);
  grid.nodes.forEach((node, number) => drawOutput(node, survey, outputs[number], grid));
  const has = (...keys) => outputs.some(({ limits }) => keys.some((key) => limits[key] !== null));
  setKey("#outputs .key", [
    ["●", KINDS.good.colour, "reading at each probe"],
    outputs.some(({ breaches }) => breaches) && ["●", AMBER, "past the limit"],
    outputs.some(({ wild }) => wild.includes(true)) && [KINDS.wild.key, KINDS.wild.colour, "off the scale"],
    outputs.some((output) => output.at_answer !== null) && ["★", INK, "estimate at the answer"],
    has("lower", "upper") && ["━", AMBER, "limit"],
    has("abort_below", "abort_above") && ["╍", RED, "abort threshold"],
    survey.aborted && ["│", RED, "abort"],
  ]);
  const cut = survey.output_count > outputs.length;
  setText("#outputs > small", cut ? `The ${outputs.length} of ${formatCount(survey.output_count)} outputs that came nearest to a limit.` : "");
}

function showProbes(run, part) {
  const survey = part?.survey;
  const node = find("#probes .plot");
  showOutputs(survey);
  if (!survey) return draw(node, [], { empty: "No probes yet" });
  (survey.variables.length > 2 ? drawProbeRows : drawProbeMap)(node, survey);
  const kinds = Object.entries(KINDS).filter(([kind]) => survey.kinds.includes(kind)).map(([, kind]) => kind);
  setKey("#probes .key", [...kinds, ...Object.values(LANDMARKS)].map(keyOf));
  const thinned = survey.numbers.length < survey.count || survey.numbers.length * survey.variables.length > MOST_DOTS;
  const troubles = ["failed", "aborted"].filter((kind) => survey[kind]).map((kind) => `, ${formatCount(survey[kind])} ${kind}`);
  setText("#probes small", joinNotes(
    `${counted(survey.count, "probe")}${troubles.join("")}.`,
    run.inherits && "Those of the run that this one began from are left out, here and in the fits.",
    thinned && "A selection is drawn.",
    run.variable_count > survey.variables.length && `These ${survey.variables.length} of ${formatCount(run.variable_count)} variables moved furthest from the start.`,
  ));
  Plotly.Plots.resize(find("#cost-plot")); // its card is as tall as this one
}
