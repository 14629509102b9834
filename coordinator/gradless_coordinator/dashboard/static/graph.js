// The digraph: agents on an ellipse, coloured by their state.
"use strict";

function shape(tag, attributes, ...children) {
  const node = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) node.setAttribute(name, value);
  node.append(...children);
  return node;
}

// It bends a little, so that the two links of a pair stay apart.
function arrow(from, to, radius, className) {
  const bend = { x: (from.x + to.x) / 2 + (to.y - from.y) * 0.08, y: (from.y + to.y) / 2 - (to.x - from.x) * 0.08 };
  const rim = (end) => {
    const share = (radius + 3) / Math.hypot(bend.x - end.x, bend.y - end.y);
    return `${end.x + (bend.x - end.x) * share} ${end.y + (bend.y - end.y) * share}`;
  };
  return shape("path", { d: `M ${rim(from)} Q ${bend.x} ${bend.y} ${rim(to)}`, class: className, "marker-end": "url(#tip)" });
}

function label(agent, place, radius, detailed) {
  const beside = Math.abs(place.across) > 0.3;
  const lines = detailed ? [agent.state, agent.latency === null ? "" : formatLatency(agent.latency)].filter(Boolean) : [];
  const x = place.x + (beside ? Math.sign(place.across) * (radius + 6) : 0);
  const above = place.y - radius - (lines.length ? 20 : 7);
  const y = beside ? place.y + (lines.length ? -2 : 4) : place.y < 0 ? above : place.y + radius + 14;
  return shape(
    "text",
    { x, y, "text-anchor": beside ? (place.across > 0 ? "start" : "end") : "middle" },
    shape("tspan", { class: "name" }, shorten(agent.name, 13)),
    shape("tspan", { x, dy: 13 }, lines.join(" · ")),
  );
}

function drawGraph(run, agents) {
  const graph = find("#graph");
  graph.style.display = run.edges ? "" : "none";
  if (!run.edges) return;
  const detailed = agents.length <= 10;
  const radius = detailed ? 10 : 5;
  const places = new Map(agents.map((agent, number) => {
    const angle = (2 * Math.PI * number) / agents.length - (agents.length === 2 ? Math.PI / 2 : 0);
    return [agent.name, { x: 76 * Math.sin(angle), y: -76 * Math.cos(angle), across: Math.sin(angle), agent }];
  }));
  const heights = [...places.values()].map((place) => place.y);
  const top = Math.min(...heights) - 46;
  const labelBelow = agents.length > 2 && agents.length % 2 === 0;
  graph.setAttribute("viewBox", `-205 ${top} 410 ${Math.max(...heights) + (labelBelow ? 44 : 24) - top}`);
  const tip = { id: "tip", viewBox: "0 0 8 8", refX: 7, refY: 4, markerWidth: 6, markerHeight: 6, orient: "auto" };
  graph.replaceChildren(
    shape("marker", tip, shape("path", { d: "M0 0L8 4L0 8z" })),
    ...run.edges.map(([sender, receiver]) => {
      const [from, to] = [places.get(sender), places.get(receiver)];
      return arrow(from, to, radius, `link ${detailed ? "" : "thin"} ${toneOf(from.agent.state) === "error" ? "cut" : ""}`);
    }),
    ...[...places.values()].map((place) => shape(
      "g",
      { class: place.agent.state ? toneOf(place.agent.state) : "done" },
      shape("title", {}, place.agent.name),
      shape("circle", { cx: place.x, cy: place.y, r: radius }),
      agents.length <= 16 ? label(place.agent, place, radius, detailed) : "",
    )),
  );
}
