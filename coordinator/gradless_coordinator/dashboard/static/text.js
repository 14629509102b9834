// Numbers as words, and text as elements. Whatever comes from a run goes in as a text node, never as markup.
"use strict";

const find = (selector) => document.querySelector(selector);

function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

// Text that has not changed is left alone, so that a selection in it survives.
function setText(selector, text) {
  const node = find(selector);
  if (node.textContent !== text) node.textContent = text;
  return node;
}

function setBanner(selector, text, tone = "") {
  const node = setText(selector, text);
  node.className = `banner ${tone}`;
  node.hidden = !text;
}

function setRows(selector, rows) {
  const body = find(`${selector} tbody`);
  const fresh = element("tbody", "", ...rows);
  if (!body.isEqualNode(fresh)) body.replaceWith(fresh);
}

function formatNumber(value, digits = 6) {
  if (!Number.isFinite(value)) return "–";
  const rounded = Number(value.toPrecision(digits));
  const size = Math.abs(rounded);
  return size !== 0 && (size < 1e-4 || size >= 1e9) ? rounded.toExponential() : String(rounded);
}

// To the digit that the interval's width makes worth reading.
function formatInterval({ estimate, low, high }) {
  const place = (value) => Math.floor(Math.log10(Math.abs(value)));
  const digits = (value) => Math.min(Math.max(place(value) - place(high - low) + 2 || 1, 1), 6);
  return [estimate, low, high].map((value) => formatNumber(value, digits(value)));
}

const formatCount = (count) => count.toLocaleString("en-US");
const counted = (count, noun) => `${formatCount(count)} ${noun}${count === 1 ? "" : "s"}`;
const withUnit = (variable) => (variable.unit ? `${variable.name} (${variable.unit})` : variable.name);
const joinNotes = (...notes) => notes.filter(Boolean).join(" ");
const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);

function shorten(text, most) {
  const letters = [...text];
  return letters.length > most ? `${letters.slice(0, most - 1).join("")}…` : text;
}

function formatLatency(seconds) {
  if (seconds === null) return "–";
  if (seconds >= 1) return `${formatNumber(seconds, 3)} s`;
  return seconds >= 1e-3 ? `${formatNumber(seconds * 1e3, seconds < 0.1 ? 2 : 3)} ms` : `${Math.round(seconds * 1e6)} µs`;
}

function formatDuration(seconds) {
  const whole = Math.max(0, Math.round(seconds));
  if (whole < 60) return `${whole} s`;
  if (whole < 3600) return `${Math.floor(whole / 60)} min ${whole % 60} s`;
  if (whole < 86400) return `${Math.floor(whole / 3600)} h ${Math.floor((whole % 3600) / 60)} min`;
  return `${formatCount(Math.floor(whole / 86400))} d ${Math.floor((whole % 86400) / 3600)} h`;
}

// As "2030-01-31 18:05:09.250", in the browser's time zone.
function localTime(unixSeconds) {
  const offset = new Date(unixSeconds * 1000).getTimezoneOffset() * 60;
  return new Date((unixSeconds - offset) * 1000).toISOString().replace("T", " ").slice(0, -1);
}

const formatTime = (unixSeconds) => localTime(unixSeconds).slice(0, -4);

const TONES = {
  running: "good", measuring: "good", finished: "done", done: "done",
  paused: "warning", parked: "warning", deadline: "warning", unfinished: "warning",
  failed: "error", fault: "error", aborted: "error", lost: "error", offline: "error",
};
const toneOf = (state) => TONES[state] ?? "idle";
