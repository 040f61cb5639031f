// On a screen, each series takes the place of its fixed plot as it comes into view.
// Names and units go into the page as text only: Bokeh would read some of them as formulas.
"use strict";

const HINT = "Point at a line for its values. Drag across it, or use the buttons, to zoom.";
let times; // the start and end that all the plots show
const ranges = [];

// The reverse of `_pack`.
async function unpack(text) {
  const deflated = Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));
  const stream = new Blob([deflated]).stream().pipeThrough(new DecompressionStream("deflate"));
  const sorted = new Uint8Array(await new Response(stream).arrayBuffer());
  const count = sorted.length / 8, bytes = new Uint8Array(sorted.length);
  for (let at = 0; at < sorted.length; at++) bytes[8 * (at % count) + Math.floor(at / count)] = sorted[at];
  const doubles = new Float64Array(bytes.buffer), x = doubles.slice(0, count / 2);
  for (let at = 1; at < x.length; at++) x[at] += x[at - 1];
  return { x, y: doubles.slice(count / 2) };
}

function extremes(lines) {
  let low = Infinity, high = -Infinity;
  const { start, end } = times;
  for (const { x, y } of lines) {
    y.forEach((value, at) => {
      if (isNaN(value) || (x[at + 1] ?? x[at]) < start || (x[at - 1] ?? x[at]) > end) return;
      low = Math.min(low, value);
      high = Math.max(high, value);
    });
  }
  return [low, high];
}

// Fit what is in view. A wide interval is cut off, so that it does not flatten the rate.
function fit(range, lines) {
  const [low, top] = extremes(lines), peak = extremes(lines.filter((line) => !line.limit))[1];
  const high = peak > 0 ? Math.min(top, 2 * peak) : top, margin = 0.05 * (high - low || Math.abs(high) || 1);
  if (high >= low) range.setv({ start: low - margin, end: high + margin });
}

function valuesAt(series, time) {
  const points = series.lines.map(({ label, x, y }) => {
    let best = 0;
    for (let at = 0; at < x.length; at++) {
      if (series.steps ? x[at] <= time : Math.abs(x[at] - time) <= Math.abs(x[best] - time)) best = at;
    }
    return { label, time: x[best], value: y[best], away: Math.abs(x[best] - time) };
  });
  const known = points.filter((point) => !isNaN(point.value));
  if (!known.length) return "No value at this time.";
  const nearest = known.reduce((one, other) => (other.away < one.away ? other : one));
  const values = known
    .filter((point) => Math.abs(point.time - nearest.time) <= (times.end - times.start) / 500)
    .map((point) => `${point.label} ${Number(point.value.toPrecision(4))}`);
  const clock = new Date(nearest.time).toISOString().slice(0, 19).replace("T", " ").replace(/:00$/, "");
  return `${clock}: ${values.join(", ")} ${series.unit}`;
}

function addText(parent, tag, text) {
  return parent.appendChild(Object.assign(document.createElement(tag), { textContent: text }));
}

async function makeZoomable(figure) {
  const series = JSON.parse(figure.querySelector("script").textContent);
  for (const line of series.lines) Object.assign(line, await unpack(line.data));
  const [start, end] = series.span;
  times ??= { start, end };
  const range = new Bokeh.Range1d({ ...times, reset_start: start, reset_end: end, bounds: series.span });
  ranges.push(range);
  const box = new Bokeh.BoxZoomTool({ dimensions: "width" });
  const plot = Bokeh.Plotting.figure({
    x_range: range, y_range: new Bokeh.Range1d(), x_axis_type: "datetime", min_border_left: 48,
    height: 190, min_border_right: 20, sizing_mode: "stretch_width", toolbar_location: "above",
    tools: [box, "xpan", "xzoom_in", "xzoom_out", "reset"],
  });
  // A finger must still scroll the page, and the logo is a link.
  plot.toolbar.setv({ logo: null, active_drag: matchMedia("(pointer: coarse)").matches ? null : box });
  plot.toolbar.stylesheets = [":host { min-width: 190px; }"]; // or the last button goes into a menu
  plot.below[0].formatter.setv({ days: "%d %b", hours: "%H:%M", minutes: "%H:%M", minsec: "%H:%M:%S" });
  for (const axis of [plot.below[0], plot.left[0]]) axis.ticker.setv({ desired_num_ticks: 4, num_minor_ticks: 0 });
  for (const { x, y, colour } of [...series.lines].sort((one, other) => other.limit - one.limit)) {
    const alone = (_, at) => !isNaN(y[at]) && isNaN(y[at - 1]) && isNaN(y[at + 1]);
    const over = (data) => ({ x: { field: "x" }, y: { field: "y" }, source: new Bokeh.ColumnDataSource({ data }) });
    plot.line({ ...over({ x, y }), line_color: colour });
    plot.scatter({ ...over({ x: x.filter(alone), y: y.filter(alone) }), color: colour, size: 2 });
  }
  fit(plot.y_range, series.lines);
  range.change.connect(() => {
    times = { start: range.start, end: range.end };
    for (const other of ranges) other.setv(times);
    setTimeout(fit, 0, plot.y_range, series.lines); // after the tool has put the old heights back
  });

  const live = figure.appendChild(Object.assign(document.createElement("div"), { className: "live" }));
  addText(live, "h3", `${series.title} [${series.unit}]`);
  const holder = addText(live, "div", ""), readout = addText(live, "output", HINT);
  for (const name of ["mousemove", "tap"]) {
    plot.on_event(name, (event) => { readout.textContent = valuesAt(series, event.x); });
  }
  await Bokeh.Plotting.show(plot, holder);
  figure.classList.add("zoomable");
}

const watcher = new IntersectionObserver((entries) => {
  for (const { target } of entries.filter((entry) => entry.isIntersecting)) {
    watcher.unobserve(target);
    makeZoomable(target);
  }
}, { rootMargin: "600px" });
for (const data of document.querySelectorAll("figure > script")) watcher.observe(data.parentElement);
