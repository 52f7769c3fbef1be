"use strict";
// Draws what mec_gym/_render/painter.py draws, from positions that are already in pixels.

const byId = (id) => document.getElementById(id);
const replay = JSON.parse(byId("replay").textContent);
const { width, height, colours, nodes } = replay;
const SHARPNESS = 2.5;
const CHART_HEIGHT = 96;

/** Split base64 text of little-endian 16-bit numbers into rows. */
function unpack(text, columns) {
  const bytes = atob(text);
  const at = (index) => bytes.charCodeAt(2 * index) + 256 * bytes.charCodeAt(2 * index + 1);
  return Array.from({ length: bytes.length / 2 / columns }, (_, row) =>
    Array.from({ length: columns }, (_, column) => at(row * columns + column)),
  );
}

function blank(canvas, canvasHeight) {
  canvas.width = width * SHARPNESS;
  canvas.height = canvasHeight * SHARPNESS;
  const pen = canvas.getContext("2d");
  pen.scale(SHARPNESS, SHARPNESS);
  return pen;
}

function trace(pen, paths) {
  pen.beginPath();
  for (const points of paths) {
    points.forEach(([x, y], index) => (index ? pen.lineTo(x, y) : pen.moveTo(x, y)));
  }
}

function lines(pen, paths, colour, lineWidth) {
  trace(pen, paths);
  Object.assign(pen, { strokeStyle: colour, lineWidth });
  pen.stroke();
}

function polygon(pen, points, colour) {
  trace(pen, [points]);
  pen.fillStyle = colour;
  pen.fill();
}

function dot(pen, [x, y], radius, colour) {
  pen.beginPath();
  pen.arc(x, y, radius, 0, 2 * Math.PI);
  pen.fillStyle = colour;
  pen.fill();
}

function write(pen, text, x, y, colour, size, textAlign = "left") {
  Object.assign(pen, { fillStyle: colour, font: `${size}px system-ui, sans-serif`, textAlign });
  pen.fillText(text, x, y);
}

/** Drawn to the right of the straight line, so that moves both ways between two nodes stay apart. */
function arrow(pen, [x0, y0], [x1, y1], lineWidth) {
  const head = replay.arrowHead;
  const length = Math.hypot(x1 - x0, y1 - y0);
  const gap = Math.min(head, length / 4);
  const neck = length - gap - head;
  pen.save();
  pen.translate(x0, y0);
  pen.rotate(Math.atan2(y1 - y0, x1 - x0));
  pen.translate(0, head / 2);
  lines(pen, [[[gap, 0], [neck, 0]]], colours.move, lineWidth);
  polygon(pen, [[length - gap, 0], [neck, 0.4 * head], [neck, -0.4 * head]], colours.move);
  pen.restore();
}

function drawMap(canvas, frame) {
  const pen = blank(canvas, height);
  const pixel = ([x, y]) => [x / replay.stepsAPixel, y / replay.stepsAPixel];
  unpack(frame.carried, 2).forEach((position, index) => (nodes[replay.carried[index]] = pixel(position)));
  replay.cells.forEach((corners, node) => polygon(pen, corners, replay.shades[frame.shades[node]]));
  lines(pen, replay.cells.map((corners) => [...corners, corners[0]]), colours.paper, 0.5);
  if (byId("streets").checked) {
    const streets = replay.streets.map((ends) => [ends.slice(0, 2), ends.slice(2)]);
    lines(pen, streets, colours.street, streets.length < 3000 ? 1.5 : 0.5);
  }
  if (byId("links").checked) {
    lines(pen, unpack(frame.links, 3).map((link) => [pixel(link), nodes[link[2]]]), colours.link, 0.5);
  }
  if (byId("moves").checked) {
    for (const [from, to, services] of unpack(frame.moves, 3)) {
      arrow(pen, nodes[from], nodes[to], Math.min(0.5 + services / 2, 3));
    }
  }
  const radius = replay.nodeRadius;
  pen.fillStyle = colours.node;
  for (const [x, y] of nodes) pen.fillRect(x - radius, y - radius, 2 * radius, 2 * radius);
  if (byId("users").checked) {
    for (const user of unpack(frame.users, 2)) dot(pen, pixel(user), replay.userRadius, colours.ink);
  }
  const reach = 2 * radius + 2;
  for (const [x, y] of frame.outages.map((node) => nodes[node])) {
    lines(pen, [reach, -reach].map((rise) => [[x - reach, y - rise], [x + reach, y + rise]]), colours.ink, 2.5);
  }
  if (replay.cloudLabel) {
    lines(pen, [[...replay.cells.at(-1), replay.cells.at(-1)[0]]], colours.node, 1);
    write(pen, "cloud", replay.cloudLabel[0], replay.cloudLabel[1] + 3, colours.ink, 10);
  }
  const [length, label] = replay.scaleBar;
  lines(pen, [[[8, height - 7], [8 + length, height - 7]]], colours.ink, 1.5);
  write(pen, label, 8, height - 12, colours.ink, 10);
}

function drawQueue(canvas, agent, frame, slot) {
  const pen = blank(canvas, CHART_HEIGHT);
  const [left, right, top, bottom] = [4, width - 4, 26, CHART_HEIGHT - 22];
  const last = agent.queue.length - 1;
  const highest = agent.queue.reduce((a, b) => Math.max(a, b)) || 1;
  const points = agent.queue.map((queue, t) => [
    left + ((right - left) * t) / (last || 1),
    bottom - ((bottom - top) * queue) / highest,
  ]);
  write(pen, `queue Q(t) = ${frame.queue}`, 0, 18, colours.queue, 12);
  write(pen, `top of chart: ${agent.highestQueue}`, right, 20, colours.faint, 10, "right");
  write(pen, "slot 0", left, bottom + 13, colours.faint, 10);
  write(pen, last, right, bottom + 13, colours.faint, 10, "right");
  lines(pen, [[[left, top], [right, top]]], colours.rule, 1);
  lines(pen, [[[left, bottom], [right, bottom]]], colours.faint, 1);
  lines(pen, [points], colours.rule, 1.5);
  lines(pen, [points.slice(0, slot + 1)], colours.queue, 1.5);
  dot(pen, points[slot], 3, colours.queue);
}

const slider = byId("slider");
let timer = null;

function draw() {
  byId("slot").textContent = `slot ${replay.firstSlot + slider.valueAsNumber}`;
  document.querySelectorAll("main section").forEach((section, position) => {
    const agent = replay.agents[position];
    const index = Math.min(slider.valueAsNumber, agent.frames.length - 1);
    const frame = agent.frames[index];
    section.querySelector(".summary").textContent = frame.summary;
    drawMap(section.querySelector(".map"), frame);
    drawQueue(section.querySelector(".queue"), agent, frame, replay.firstSlot + index);
  });
}

function setPlaying(playing) {
  clearInterval(timer);
  timer = playing ? setInterval(advance, 1000 / replay.fps) : null;
  byId("play").textContent = playing ? "Pause" : "Play";
}

function advance() {
  slider.value = slider.value === slider.max ? 0 : slider.valueAsNumber + 1;
  draw();
  if (slider.value === slider.max) setPlaying(false);
}

byId("play").addEventListener("click", () => setPlaying(timer === null));
document.addEventListener("input", draw);
draw();
