"use strict";
const map = document.getElementById("map");
const tooltip = document.getElementById("tooltip");
const bar = document.getElementById("bar");
const whole = map.getAttribute("viewBox").split(" ").map(Number);
let view = whole;
let grabbed = null;

function show(box) {
  view = box;
  map.setAttribute("viewBox", box.join(" "));
  const pixels = map.getScreenCTM().a;
  const font = 12 / pixels;
  map.style.fontSize = font + "px";
  // The bar keeps about its first length on the screen, and a round distance.
  const [distance, ...unit] = bar.dataset.label.replaceAll(",", "").split(" ");
  const wanted = distance * view[2] / whole[2];
  const power = 10 ** Math.floor(Math.log10(wanted * 1.001));
  const round = [5, 2, 1].map((step) => step * power).find((each) => each <= wanted * 1.001);
  bar.setAttribute("transform", `translate(${view[0] + font} ${view[1] + view[3] - font / 2})`);
  bar.querySelector("line").setAttribute("x2", bar.dataset.length * round / distance);
  bar.querySelector("text").textContent = [+round.toPrecision(1), ...unit].join(" ");
}

function paint(input) {
  const fills = input.dataset.fills?.split(" ");
  map.querySelectorAll("path").forEach((area, j) => {
    area.style.fill = fills ? fills[j] : "";
    area.style.fillOpacity = fills ? 1 : "";
  });
  for (const key of document.querySelectorAll("[data-layer]")) key.hidden = key.dataset.layer !== input.value;
}

function onMap(event) {
  return new DOMPoint(event.clientX, event.clientY).matrixTransform(map.getScreenCTM().inverse());
}

function zoom(factor, x = view[0] + view[2] / 2, y = view[1] + view[3] / 2) {
  const scale = Math.min(Math.max(factor, whole[2] / 200 / view[2]), whole[2] / view[2]);
  show([x - (x - view[0]) * scale, y - (y - view[1]) * scale, view[2] * scale, view[3] * scale]);
}

function mark(number) {
  for (const item of document.querySelectorAll("[data-cluster]")) {
    item.classList.toggle("selected", item.dataset.cluster === number);
  }
}

function select(number) {
  mark(number);
  for (const line of document.querySelectorAll(".timeline")) line.hidden = line.dataset.timeline !== number;
  const boxes = [...map.querySelectorAll(".selected")].map((area) => area.getBBox());
  if (!boxes.length) return;
  const least = (pick) => boxes.reduce((low, box) => Math.min(low, pick(box)), Infinity);
  const [left, right] = [least((b) => b.x), -least((b) => -b.x - b.width)];
  const [top, bottom] = [least((b) => b.y), -least((b) => -b.y - b.height)];
  const scale = Math.min(1, Math.max(0.1, 1.5 * (right - left) / whole[2], 1.5 * (bottom - top) / whole[3]));
  const [width, height] = [whole[2] * scale, whole[3] * scale];
  show([(left + right - width) / 2, (top + bottom - height) / 2, width, height]);
  map.scrollIntoView({ block: "nearest" });
}

function tell(event) {
  const text = event.target.dataset.text;
  tooltip.hidden = text === undefined;
  if (tooltip.hidden) return;
  tooltip.textContent = text;
  const frame = map.getBoundingClientRect();
  const left = Math.min(event.clientX - frame.left + 14, frame.width - tooltip.offsetWidth);
  tooltip.style.left = Math.max(0, left) + "px";
  tooltip.style.top = event.clientY - frame.top + 14 + "px";
}

map.addEventListener("pointerdown", (event) => {
  grabbed = onMap(event);
  tell(event);
});
map.addEventListener("pointermove", (event) => {
  if (grabbed && event.buttons) {
    const here = onMap(event);
    show([view[0] + grabbed.x - here.x, view[1] + grabbed.y - here.y, view[2], view[3]]);
  }
  tell(event);
});
map.addEventListener("pointerleave", (event) => {
  grabbed = null;
  tooltip.hidden ||= event.pointerType === "mouse";
});
map.addEventListener("wheel", (event) => {
  // Scrolling down past the whole map scrolls the page.
  if (event.deltaY > 0 && view[2] >= whole[2]) return;
  event.preventDefault();
  const here = onMap(event);
  zoom(event.deltaY > 0 ? 1.25 : 0.8, here.x, here.y);
}, { passive: false });
document.getElementById("zoom-in").addEventListener("click", () => zoom(1 / 1.6));
document.getElementById("zoom-out").addEventListener("click", () => zoom(1.6));
document.getElementById("reset").addEventListener("click", () => {
  mark(null);
  show(whole);
});
for (const row of document.querySelectorAll("#clusters tbody tr")) {
  row.addEventListener("click", () => select(row.dataset.cluster));
  row.addEventListener("keydown", (event) => event.key === "Enter" && select(row.dataset.cluster));
}

for (const input of document.querySelectorAll("#layers input")) {
  input.addEventListener("change", () => paint(input));
}
new ResizeObserver(() => show(view)).observe(map);
window.addEventListener("beforeprint", () => show(whole));
