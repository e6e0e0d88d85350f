// Draws the charts of the page with Plotly, from the JSON that chart_data.py writes.
// Start with `draw`, which shows the panels and series that a figure's pickers choose.
"use strict";

const { charts, arrays: encodedArrays } = JSON.parse(document.getElementById("data").textContent);
const PRINTED = { width: 660, height: 240 };
const DASHES = { dash: "6px,3px", dot: "2px,2px", dashdot: "7px,2px,2px,2px" };
const SWATCH_MARKERS = {
  circle: "M9.5 5a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
  square: "M10 2h6v6h-6z",
  diamond: "M13 1l4 4-4 4-4-4z",
  "triangle-up": "M13 1l4 7h-8z",
  "triangle-down": "M13 9l4-7h-8z",
};
const SAVE_BUTTON = {
  name: "Save the figure as PNG",
  icon: Plotly.Icons.camera,
  click: (plot) => save(plot.closest("figure"), "png"),
};
const PLOT_OPTIONS = {
  responsive: true,
  displaylogo: false,
  showTips: false,
  modeBarButtons: [["zoom2d", "pan2d", "zoomIn2d", "zoomOut2d", "autoScale2d", SAVE_BUTTON]],
};
// On a touch screen a drag must scroll the page, until the reader chooses a tool.
const isTouchScreen = matchMedia("(pointer: coarse)").matches;

// The array of this number in the pool, with null for values that are not finite.
function array(place) {
  const bytes = Uint8Array.from(atob(encodedArrays[place]), (letter) => letter.charCodeAt(0));
  return Array.from(new Float64Array(bytes.buffer), (value) => (isFinite(value) ? value : null));
}

function element(tag, className, text = "") {
  return Object.assign(document.createElement(tag), { className, textContent: text });
}

// Plotly reads some HTML in its labels.
function asText(text) {
  return text.replaceAll("&", "&amp;").replaceAll("<", "&lt;").replaceAll(">", "&gt;");
}

// The trace of a series' band: a filled outline along a line, or a bar at each dot.
function band(series) {
  const [x, low, high] = [series.x, ...series.band].map(array);
  const known = x.map((_, row) => row).filter((row) => low[row] !== null && high[row] !== null);
  const look = { hoverinfo: "skip", fillcolor: `${series.colour}33` };
  if (series.dash === "none") {
    return {
      ...look,
      x: known.flatMap((row) => [x[row], x[row], null]),
      y: known.flatMap((row) => [low[row], high[row], null]),
      mode: "lines",
      line: { color: look.fillcolor, width: 5 },
    };
  }
  const edge = (heights) =>
    known.flatMap((row, k) => {
      const held = series.stepped && k ? [[x[row], heights[known[k - 1]]]] : [];
      return [...held, [x[row], heights[row]]];
    });
  const outline = [...edge(low), ...edge(high).reverse()];
  const [across, up] = [0, 1].map((place) => outline.map((point) => point[place]));
  return { ...look, x: across, y: up, mode: "none", fill: "toself" };
}

// The template of the text under the pointer. The last three arguments name a trace's fields.
function hoverText(panel, x, y, shade) {
  const colour = shade ? `<br>${asText(panel.colourScale.label)}: %{${shade}:.6~g}` : "";
  const [across, up] = [panel.x.label, panel.y.label].map(asText);
  return `${across}: %{${x}:.6~g}<br>${up}: %{${y}:.6~g}${colour}<extra></extra>`;
}

// The trace of a heat map.
function tiles(panel) {
  const { x, y, x_edges, y_edges, colourValues } = panel.tiles;
  const [across, up, values, shares] = [x, y, colourValues.values, colourValues.shares].map(array);
  const inRows = (value) => up.map((_, r) => across.map((_, c) => value(r * across.length + c, r, c)));
  return {
    type: "heatmap",
    x: array(x_edges),
    y: array(y_edges),
    z: inRows((place) => shares[place]),
    customdata: inRows((place, row, column) => [across[column], up[row], values[place]]),
    coloraxis: "coloraxis",
    hoverongaps: false,
    hovertemplate: hoverText(panel, "customdata[0]", "customdata[1]", "customdata[2]"),
  };
}

// Plotly shows a colour bar only for a trace that uses it, which coloured lines do not.
const COLOUR_BAR = { x: [null], y: [null], mode: "markers", marker: { color: [0], coloraxis: "coloraxis" } };

function colourLayout({ label, ramp, ticks }) {
  const title = { text: asText(label), side: "right" };
  const [tickvals, ticktext] = [0, 1].map((part) => ticks.map((tick) => tick[part]));
  return {
    cmin: 0,
    cmax: 1,
    colorscale: ramp.map((colour, place) => [place / (ramp.length - 1), colour]),
    colorbar: { title, tickvals, ticktext, thickness: 12, outlinewidth: 0 },
  };
}

// The trace of a series' line and markers.
function line(series, panel) {
  const parts = [series.dash !== "none" && "lines", series.marker && "markers"];
  const fills = series.hollow.map((hollow) => (hollow ? "white" : series.colour));
  return {
    x: array(series.x),
    y: array(series.y),
    name: asText(series.label),
    mode: parts.filter(Boolean).join("+"),
    line: {
      color: series.colour,
      width: 1.5 * series.width,
      dash: DASHES[series.dash] ?? "solid",
      shape: series.stepped ? "hv" : "linear",
      simplify: false,
    },
    marker: {
      symbol: series.marker || "circle",
      size: array(series.x).length > 100 ? 5 : 7,
      color: fills.length ? fills : series.colour,
      line: { color: series.colour, width: 1.2 },
      ...(series.colourValues && { color: array(series.colourValues.shares), coloraxis: "coloraxis", line: {} }),
    },
    customdata: series.colourValues ? array(series.colourValues.values) : undefined,
    hovertemplate:
      (series.label ? "%{fullData.name}<br>" : "") +
      hoverText(panel, "x", "y", series.colourValues && "customdata"),
  };
}

// The trace of a series' bars. Each answers the pointer anywhere within it.
function bars(series, panel) {
  const [x, y, left, right] = [series.x, series.y, ...series.bars].map(array);
  const [low, high] = series.band.map(array);
  const hasNames = panel.x.ticks.length && panel.x.type !== "log";
  const named = (place) => asText(panel.x.texts[panel.x.ticks.indexOf(Math.round(place))]);
  // A bar that stands apart holds a single value, and any other the range between its edges.
  const isSingle = x.length > 1 && right[0] < left[1];
  const range = isSingle ? "%{customdata[2]:.6~g}" : "%{customdata[0]:.6~g} to %{customdata[1]:.6~g}";
  return {
    type: "bar",
    x: left,
    y,
    offset: 0,
    width: right.map((edge, row) => edge - left[row]),
    name: asText(series.label),
    marker: { color: series.colour },
    ...(low && {
      error_y: {
        array: high.map((end, row) => end - y[row]),
        arrayminus: low.map((end, row) => y[row] - end),
        color: "#111",
        thickness: 1.2,
        width: 0,
      },
    }),
    customdata: x.map((place, row) => [left[row], right[row], hasNames ? named(place) : place]),
    hovertemplate:
      (series.label ? "%{fullData.name}<br>" : "") +
      `${asText(panel.x.label)}: ${hasNames ? "%{customdata[2]}" : range}` +
      `<br>${asText(panel.y.label)}: %{y:.6~g}<extra></extra>`,
  };
}

function axisLayout(axis) {
  return {
    title: { text: asText(axis.label), standoff: 6 },
    type: axis.type,
    ...(axis.ticks.length ? { tickvals: axis.ticks, ticktext: axis.texts.map(asText) } : {}),
    nticks: 5,
    ...(axis.range && { range: [...axis.range] }),
    tickformat: ".9~g",
    automargin: true,
    zeroline: false,
    showline: true,
    ticks: "outside",
    linecolor: "#444",
    gridcolor: "#e8e8e8",
  };
}

// A logarithmic axis has our own ticks, which suit only its first range. On any other, Plotly chooses.
function fitTicks(plot) {
  const changes = {};
  for (const name of ["x", "y"]) {
    const [first, axis] = [plot.panel[name], plot.layout[`${name}axis`]];
    const isZoomed = first.range?.some((end, place) => Math.abs(end - axis.range[place]) > 1e-9);
    if (first.type === "log" && isZoomed !== (axis.tickmode === "auto")) {
      changes[`${name}axis.tickmode`] = isZoomed ? "auto" : "array";
    }
  }
  if (Object.keys(changes).length) Plotly.relayout(plot, changes);
}

function endLabel(series, panel) {
  const height = array(series.y).at(-1);
  const y = panel.y.type === "log" ? Math.log10(height) : height;
  return { text: series.endLabel, xref: "paper", x: 1, xanchor: "left", y, showarrow: false };
}

// The legend is an HTML list below the plot, so that it wraps on a narrow screen.
function legendEntry(series) {
  const entry = element("li", "");
  entry.innerHTML = '<svg viewBox="0 0 26 10" aria-hidden="true"><path/><path/></svg><span></span>';
  const [stroke, marker] = entry.querySelectorAll("path");
  stroke.setAttribute("d", series.dash === "none" ? "" : "M0 5h26");
  marker.setAttribute("d", SWATCH_MARKERS[series.marker] ?? "");
  stroke.style.stroke = marker.style.fill = series.colour;
  stroke.style.strokeWidth = 2;
  stroke.style.strokeDasharray = DASHES[series.dash] ?? "none";
  entry.lastChild.textContent = series.label;
  return entry;
}

function newPanel() {
  const box = element("div", "panel");
  box.append(element("h4", ""), element("div", "plot"), element("ul", "legend"));
  return box;
}

// Draws one panel into its box. `size` is given only for printing.
function drawPanel(box, panel, isPicked, size) {
  const [title, plot, legend] = box.children;
  const shown = panel.series.filter(isPicked);
  const annotations = shown.filter((one) => one.endLabel).map((one) => endLabel(one, panel));
  const traces = [
    ...(panel.tiles ? [tiles(panel)] : []),
    ...shown.filter((one) => one.band.length && !one.bars.length).map(band),
    ...shown.map((one) => (one.bars.length ? bars : line)(one, panel)),
    ...(panel.colourScale && !panel.tiles ? [structuredClone(COLOUR_BAR)] : []),
  ];
  const layout = {
    ...size,
    xaxis: axisLayout(panel.x),
    yaxis: axisLayout(panel.y),
    annotations,
    ...(panel.colourScale && { coloraxis: colourLayout(panel.colourScale) }),
    ...(panel.tiles && { plot_bgcolor: "#f2f2f2" }),
    margin: { l: 50, r: annotations.length ? 42 : 16, t: size ? 8 : 26, b: 42 },
    font: { family: "system-ui, sans-serif", size: size ? 10 : 12, color: "#1a1a1a" },
    showlegend: false,
    barmode: "overlay",
    hovermode: "closest",
    dragmode: isTouchScreen ? false : "zoom",
    // A zoom outlasts picking another n, but not picking another problem.
    uirevision: JSON.stringify([panel.title, panel.where, panel.x.label]),
  };
  const absence = shown.length || panel.tiles ? "" : "no value fits these axes";
  title.textContent = [panel.title, panel.note, absence].filter(Boolean).join("; ");
  const named = new Map(shown.filter((one) => one.label).map((one) => [one.label, one]));
  legend.replaceChildren(...[...named.values()].map(legendEntry));
  const isNew = !plot.panel;
  plot.panel = panel;
  Plotly.react(plot, traces, layout, { ...PLOT_OPTIONS, responsive: !size }).then(() => plot.layout && fitTicks(plot));
  if (isNew) plot.on("plotly_relayout", () => fitTicks(plot));
}

function picksOf(figure) {
  return [...figure.querySelectorAll("select")].filter((select) => select.value);
}

// Shows the panels and series of a figure that its pickers choose.
function draw(figure, isPrinted = false) {
  const chart = charts[figure.dataset.study][figure.dataset.chart];
  const picks = picksOf(figure);
  const isPicked = ({ where }) => picks.every(({ name, value }) => (where[name] ?? value) === value);
  const panels = chart.panels.filter(isPicked);
  const size = isPrinted && { ...PRINTED, width: PRINTED.width / Math.min(panels.length, 2) };
  const holder = figure.querySelector(".panels");
  holder.querySelector("p")?.remove();
  for (const box of [...holder.children].slice(panels.length)) {
    Plotly.purge(box.querySelector(".plot"));
    box.remove();
  }
  // All boxes must be in the grid before a plot measures its own.
  while (holder.children.length < panels.length) holder.append(newPanel());
  panels.forEach((panel, place) => drawPanel(holder.children[place], panel, isPicked, size));
  const captions = new Set([...panels.map((panel) => panel.caption), chart.caption]);
  figure.querySelector("figcaption").textContent = [...captions].join(" ").trim();
  if (!panels.length) holder.append(element("p", "", "This case is only in the dataset."));
  if (!size) holder.querySelectorAll(".plot").forEach((plot) => Plotly.Plots.resize(plot));
}

function clear(figure) {
  figure.querySelectorAll(".plot").forEach((plot) => Plotly.purge(plot));
  figure.querySelector(".panels").replaceChildren();
}
