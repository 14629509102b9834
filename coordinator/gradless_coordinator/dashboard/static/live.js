// The dashboard: it asks for news every second, and sends the operator's commands.
"use strict";

const samples = new Samples();
const pictureEditions = {};
let token = "";
let last = null;
let commandError = "";
let wake = () => {};

// The token leaves the address bar, where a shared screen or a copied link would give it away.
function useToken(given) {
  token = /^[!-~]*$/.test(given) ? given : "?";
  try {
    if (token) sessionStorage.setItem("token", token);
    token = sessionStorage.getItem("token") ?? "";
    history.replaceState(null, "", location.pathname);
  } catch {
    // Storage is blocked, so the address has to keep it.
  }
  wake();
}

const tokenIn = (address) => address.match(/#token=(.*)/)?.[1];

function ask(path, method = "GET") {
  const headers = token ? { Authorization: `Bearer ${token}` } : {};
  return fetch(path, { method, headers, cache: "no-store", signal: AbortSignal.timeout(15000) });
}

async function command(action) {
  try {
    const response = await ask(action, "POST");
    commandError = response.ok ? "" : `Could not ${action}: ${await response.text()}`;
  } catch {
    commandError = `The coordinator did not answer the command to ${action}.`;
  }
  wake();
}

function showControls(state, allowed) {
  const open = allowed && !ENDINGS.includes(state);
  find("#pause").disabled = !open || state === "paused";
  find("#resume").disabled = !open || state !== "paused";
  find("#stop").disabled = !open;
}

function askForToken(reason) {
  find("#unlock").hidden = !reason;
  setText("#unlock-reason", `${token ? "That is not this run's token. " : ""}${reason} It is in the address that the coordinator printed.`);
}

function showTimeLeft(status) {
  const seconds = status.seconds_left;
  if (ENDINGS.includes(status.state)) setTile("#time", "Time left", "–", "the run has ended");
  else if (seconds === null) setTile("#time", "Time left", "–", "not known yet");
  else if (status.state !== "running") setTile("#time", "Time left", formatDuration(seconds), "once the run goes on");
  else setTile("#time", "Time left", formatDuration(seconds), seconds < 1e9 ? `until ${formatTime(Date.now() / 1000 + seconds).slice(0, -3)}` : "");
}

function showHoldUp(status) {
  const more = status.holding_count - status.holding_up.length;
  const names = status.holding_up.join(", ") + (more ? ` and ${formatCount(more)} more` : "");
  const counts = Object.entries(status.states).map(([state, count]) => `${formatCount(count)} ${state}`);
  const troubled = Object.keys(status.states).some((state) => toneOf(state) === "error");
  const [slowest, latency] = status.slowest ?? [];
  const timed = slowest && status.state === "running";
  const remark = timed ? `slowest sensor: ${shorten(slowest, 20)}, ${formatLatency(latency)}` : counts.join(", ");
  setTile("#attention", "Waiting for", names || "nobody", remark, names && troubled ? "error" : "");
}

function showView({ run, status, series, gain, notice, may_control: allowed }) {
  samples.take(run, series);
  const tone = status.state === "waiting" ? "warning" : toneOf(status.state);
  showState(status.state, tone);
  setBanner("#notice", commandError || notice, commandError ? "error" : "");
  setBanner("#message", status.state === "running" ? "" : status.message, tone);
  askForToken(allowed || ENDINGS.includes(status.state) ? "" : "Pause, resume and stop need the token.");
  find("#controls").hidden = false;
  showControls(status.state, allowed);
  showTimeLeft(status);
  showHoldUp(status);
  showEvents(status.events.slice().reverse());
  showRun(run, status, samples, gain);
}

async function refreshPictures({ run, pictures }) {
  for (const [name, edition] of Object.entries(pictures)) {
    // A restarted coordinator has none yet, and the old ones stay until it has.
    if (name in pictureEditions && [pictureEditions[name], ""].includes(edition)) continue;
    const part = await ask(`pictures/${name}`).then((response) => response.json()).catch(() => undefined);
    if (part === undefined) return;
    pictureEditions[name] = edition;
    PICTURES[name](run, part);
  }
}

function showSilence() {
  showControls("", false);
  if (last && ENDINGS.includes(last.view.status.state)) {
    setBanner("#notice", "The coordinator has exited. To keep this page as a file, use gradless report.");
    return;
  }
  showState("offline");
  const since = last ? ` This is how the run stood at ${formatTime(last.time)}.` : "";
  setBanner("#notice", `The coordinator does not answer.${since} The page keeps trying; if the run has ended, gradless report shows how.`, "error");
  find("main").classList.add("stale");
}

async function refresh() {
  let response, view;
  try {
    response = await ask(`view?edition=${samples.edition}&rounds=${samples.kept.at(-1)?.[ROUND] ?? 0}`);
    view = response.ok ? await response.json() : null;
  } catch {
    return showSilence();
  }
  if (response.status === 401) {
    showControls("", false);
    setBanner("#notice", "");
    find("main").hidden = find("#state").hidden = find("#message").hidden = true;
    return askForToken("From this address, the page needs the token.");
  }
  if (!view) return showSilence();
  if (last && last.view.run.id !== view.run.id) return location.reload();
  last = { view, time: Date.now() / 1000 };
  find("main").classList.remove("stale");
  showView(view);
  await refreshPictures(view);
}

// One request at a time, so a slow browser or link only sees fewer updates.
async function watch() {
  for (;;) {
    const due = new Promise((resolve) => {
      wake = resolve;
      setTimeout(resolve, 1000);
    });
    await refresh().catch(reportError);
    await Promise.all([due, new Promise((resolve) => setTimeout(resolve, 100))]);
  }
}

find("#pause").onclick = () => command("pause");
find("#resume").onclick = () => command("resume");
find("#stop").onclick = () => confirm("Stop the run? Every device is parked, and the result so far is kept.") && command("stop");
find("#unlock").onsubmit = (event) => {
  event.preventDefault();
  const given = find("#token").value.trim();
  useToken(tokenIn(given) ?? given);
  event.target.reset();
};
addEventListener("hashchange", () => useToken(tokenIn(location.hash) ?? ""));
document.addEventListener("visibilitychange", () => wake());
useToken(tokenIn(location.hash) ?? "");
watch();
