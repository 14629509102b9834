// What fits of the readings say: the total along each variable, who gains and who loses, and who feels what.
"use strict";

const BAND = "rgba(31, 95, 191, 0.16)";
const BARRED = "rgba(224, 123, 0, 0.13)";
const GREEN = "#12876f";
const UNSURE = "#b6bec9";

// The stretches in which `flags` hold, each as its first and last index.
function stretches(flags) {
  const firsts = [...flags.keys()].filter((index) => flags[index] && !flags[index - 1]);
  return firsts.map((first) => [first, [...flags, false].indexOf(false, first) - 1]);
}

function drawProfile(node, profile, grid, range) {
  const { x, change, margin } = profile;
  const traces = stretches(change.map((value) => value !== null)).map(([first, last]) => {
    const steps = [...x.keys()].slice(first, last + 1);
    const edge = (side) => steps.map((step) => change[step] + side * margin[step]);
    const along = steps.map((step) => x[step]);
    const outline = { x: [...along, ...along.slice().reverse()], y: [...edge(1), ...edge(-1).reverse()] };
    return { type: "scatter", mode: "none", name: "band", fill: "toself", fillcolor: BAND, hoverinfo: "skip", ...outline };
  });
  const line = profile.doubted ? { color: MUTED, dash: "4px,3px", width: 1.5 } : { color: COLOURS[0], width: grid.many ? 1.6 : 2.2 };
  const text = x.map((at, step) => `at ${formatNumber(at, 4)}: ${formatNumber(change[step], 3)} ± ${formatNumber(margin[step], 2)}`);
  traces.push({ type: "scatter", mode: "lines", name: "change", x, y: change, line, text, hoverinfo: "text" });
  traces.push(landmark("answer", [profile.answer], [0], grid.many ? 11 : 15));
  const between = (step) => (x[Math.max(step - 1, 0)] + x[Math.min(step, x.length - 1)]) / 2;
  const upright = { yref: "paper", y0: 0, y1: 1, layer: "below" };
  const shapes = stretches(profile.barred).map(([first, last]) => (
    { ...upright, type: "rect", x0: between(first), x1: between(last + 1), fillcolor: BARRED, line: { width: 0 } }
  ));
  shapes.push({ ...upright, type: "line", x0: profile.start, x1: profile.start, line: { color: MUTED, dash: "dot", width: 1 } });
  draw(node, traces, {
    margin: grid.margin, shapes, hovermode: "x",
    xaxis: { ...scale(profile.logarithmic ? "log" : "linear"), ...grid.ticks, showgrid: false },
    yaxis: { ...grid.ticks, zeroline: true, zerolinecolor: "#c9d0da", ...(range && { range }) },
  });
}

// One scale for all, so that the variables that matter stand out.
function commonRange(profiles) {
  const edge = (side) => profiles.flatMap(({ change, margin }) => change.map((value, step) => (value === null ? 0 : value + side * margin[step])));
  const [low, high] = [Math.min(...edge(-1)), Math.max(...edge(1))];
  return [low - 0.06 * (high - low), high + 0.06 * (high - low)];
}

function showProfiles(run, part) {
  const { profiles = [], fitted = 0, moved_count: moved } = part?.survey ?? {};
  const total = run.goal === "maximize" ? "total" : "cost";
  setText("#profiles h2", `The ${total} along each variable, through the answer`);
  const grid = multiples(find("#profiles .multiples"), profiles.map((profile) => ({ title: withUnit(profile) })));
  grid.nodes.forEach((node, number) => drawProfile(node, profiles[number], grid, grid.many && commonRange(profiles)));
  setKey("#profiles .key", !profiles.length ? [] : [
    ["━", COLOURS[0], `change of the ${total}`], ["█", BAND, "uncertainty"], ["★", INK, "answer"], ["┊", MUTED, "start"],
    profiles.some(({ barred }) => barred.includes(true)) && ["█", "rgba(224, 123, 0, 0.3)", "past a limit or constraint"],
  ]);
  const basis = `${counted(fitted, "probe")} up to round ${formatCount(part?.rounds ?? 0)}`;
  const lacking = fitted ? `No curves: a fit of ${basis} does not predict the ${total} better than its mean does.` : "No curves yet: they need more readings.";
  setText("#profiles > small", !profiles.length ? lacking : joinNotes(
    `Fitted to ${basis}, over the range that was probed, with the other variables at the answer.`,
    grid.many && "All have one vertical scale.",
    moved > profiles.length && `These ${profiles.length} of ${formatCount(moved)} variables have the clearest effect.`,
    profiles.some(({ change }) => change.includes(null)) && "A curve breaks off where no usable reading is near.",
    profiles.some(({ doubted }) => doubted) && "Dashed curves are in doubt, as they pass a better point than the answer: either the search has not got there, or the smooth fit misses a kink.",
  ));
}

function showShares(shares) {
  const node = find("#shares .plot");
  node.hidden = !shares;
  if (!shares) return setText("#shares small", "Not known: it needs more readings, and an answer that has left the start.");
  const { agents } = shares;
  const each = (pick) => agents.map(pick);
  setHeight(node, 44 + agents.length * (agents.length > 12 ? 14 : 24));
  draw(node, [{
    type: "bar", orientation: "h", x: each(({ gain }) => gain), y: [...agents.keys()], width: 0.66,
    marker: { color: each(({ gain, margin }) => (gain > margin ? GREEN : gain < -margin ? COLOURS[7] : UNSURE)) },
    error_x: { array: each(({ margin }) => margin), color: INK, thickness: 1, width: 0 },
    hovertext: each(({ name, gain, margin }) => plain(`${name}: ${formatNumber(gain, 3)} ± ${formatNumber(margin, 2)}`)), hoverinfo: "text",
  }], {
    margin: { l: 20, r: 10, t: 2, b: 36 }, hovermode: "y",
    xaxis: { title: axisTitle("own gain over the start"), zeroline: true, zerolinecolor: MUTED },
    yaxis: { ...namedRows(each(({ name }) => name)), showgrid: false },
  });
  const unsure = shares.count - shares.gaining - shares.losing;
  setText("#shares small", joinNotes(
    `Gaining: ${formatCount(shares.gaining)}. Losing: ${formatCount(shares.losing)}.`,
    unsure && `Too close to tell: ${formatCount(unsure)}.`,
    shares.measured ? "From reading the start and the answer, with 95% intervals." : "From the fits, with their uncertainty.",
    shares.count > agents.length && `The ${agents.length} greatest changes are drawn.`,
  ));
}

function showResponses({ responses = [], variables = [], pooled_count: pooled } = {}) {
  const node = find("#responses .plot");
  const felt = responses.some(({ swings }) => swings.some(Boolean));
  node.hidden = !felt;
  if (!felt) return setText("#responses small", "No meter has yet shown an effect that stands out from its noise.");
  const names = responses.map(({ name }) => name);
  const upright = variables.length > 8;
  const labels = variables.map((name) => shorten(name, 14));
  setHeight(node, responses.length * (responses.length > 12 ? 14 : 26) + (upright ? 20 + 6 * Math.max(...labels.map(({ length }) => length)) : 30));
  draw(node, [{
    type: "heatmap", xgap: 1, ygap: 1, zmin: 0, zmax: 1, showscale: false, hoverinfo: "text",
    colorscale: [[0, "#f3f5f8"], [1e-9, "#d3e1f6"], [1, "#123f85"]],
    z: responses.map(({ swings }) => swings.map((swing) => swing && swing / Math.max(...swings))),
    text: responses.map(({ name, swings }) => swings.map((swing, column) => (
      plain(swing ? `${variables[column]} moves ${name} by ${formatNumber(swing, 2)}` : `no effect of ${variables[column]} on ${name} was shown`)
    ))),
  }], {
    margin: { l: 20, r: 2, t: 20, b: 2 },
    xaxis: { ...namedRows(labels), range: [-0.5, labels.length - 0.5], side: "top", tickangle: upright ? -90 : "auto", showgrid: false, showline: false },
    yaxis: { ...namedRows(names, 24), showgrid: false },
  });
  setText("#responses small", joinNotes(
    "In each row, the darkest variable changes the reading most. Grey: no effect was shown.",
    responses.some((response) => response.is_output) && "Costs come first, then outputs with a limit.",
    pooled && `The ${formatCount(pooled)} costs that vary least are fitted as one sum.`,
  ));
}

function showEffects(run, part) {
  if (run.variable_count <= 6) find("#shares").after(find("#responses")); // it fits the narrow column
  showProfiles(run, part);
  showShares(part?.survey.shares);
  showResponses(part?.survey);
}
