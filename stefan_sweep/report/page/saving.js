// Downloads a figure as it is shown: with its picks and its zoom, its titles, legends and caption.
// Plotly draws only the plots, so they and the page's texts are put together in one SVG.

const SAVED = { font: "system-ui, sans-serif", margin: 16, pixelsPerPoint: 3 };

function svgElement(tag, attributes) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag);
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value);
  return made;
}

// Adds a text to the picture, in lines of at most `width`. Returns the height of its foot.
function addText(picture, text, { x, y, width, size, weight = 400, fill = "#1a1a1a" }) {
  const ruler = document.createElement("canvas").getContext("2d");
  ruler.font = `${weight} ${size}px ${SAVED.font}`;
  const lines = [];
  for (const word of text.split(/\s+/).filter(Boolean)) {
    const longer = `${lines.at(-1)} ${word}`;
    if (lines.length && ruler.measureText(longer).width <= width) lines[lines.length - 1] = longer;
    else lines.push(word);
  }
  for (const line of lines) {
    const look = { "font-size": size, "font-weight": weight, fill };
    picture.appendChild(svgElement("text", { x, y: y + size, ...look })).textContent = line;
    y += 1.4 * size;
  }
  return y;
}

// Adds a panel where the page has it. `place` gives an element's box within the picture.
async function addPanel(picture, box, place) {
  const [title, plot, legend] = box.children;
  addText(picture, title.textContent, { ...place(title), size: 14, weight: 500 });
  const { x, y, width, height } = place(plot);
  const address = await Plotly.toImage(plot, { format: "svg", width, height });
  const text = decodeURIComponent(address.slice(address.indexOf(",") + 1));
  const drawn = svgElement("g", { transform: `translate(${x} ${y})` });
  drawn.append(new DOMParser().parseFromString(text, "image/svg+xml").documentElement);
  picture.append(drawn);
  for (const [swatch, label] of [...legend.children].map((entry) => entry.children)) {
    picture.appendChild(svgElement("svg", place(swatch))).append(...swatch.cloneNode(true).children);
    const at = place(label);
    addText(picture, label.textContent, { ...at, width: at.width + 10, size: 13 });
  }
}

async function asSvg(figure) {
  const [section, margin] = [figure.closest("section"), SAVED.margin];
  const textOf = (parent, selector) => parent.querySelector(selector).textContent;
  const boxes = [...figure.querySelectorAll(".panel")];
  const frame = figure.querySelector(".panels").getBoundingClientRect();
  const right = Math.max(frame.left + 300, ...boxes.map((box) => box.getBoundingClientRect().right));
  const column = { x: margin, width: right - frame.left };
  const picture = svgElement("svg", { "font-family": SAVED.font });
  picture.append(svgElement("rect", { width: "100%", height: "100%", fill: "white" }));
  const heading = `${textOf(section, "h2")}: ${textOf(figure, "h3")}`;
  const top = addText(picture, heading, { ...column, y: margin, size: 17, weight: 700 }) + 8;
  const place = (part) => {
    const { x, y, width, height } = part.getBoundingClientRect();
    const now = figure.querySelector(".panels").getBoundingClientRect(); // the page may have scrolled
    return { x: x - now.left + margin, y: y - now.top + top, width, height };
  };
  for (const box of boxes) await addPanel(picture, box, place);
  const caption = `${textOf(figure, "figcaption")} ${textOf(section, ".settings")}`;
  const foot = addText(picture, caption, { ...column, y: top + frame.height + 10, size: 12, fill: "#555" });
  const [width, height] = [column.width + 2 * margin, foot + margin].map(Math.ceil);
  for (const [name, value] of Object.entries({ width, height, viewBox: `0 0 ${width} ${height}` })) {
    picture.setAttribute(name, value);
  }
  return new Blob([new XMLSerializer().serializeToString(picture)], { type: "image/svg+xml" });
}

async function asPng(svg) {
  const image = Object.assign(new Image(), { src: URL.createObjectURL(svg) });
  await image.decode();
  const [width, height] = [image.width, image.height].map((size) => size * SAVED.pixelsPerPoint);
  const canvas = new OffscreenCanvas(width, height);
  canvas.getContext("2d").drawImage(image, 0, 0, width, height);
  return canvas.convertToBlob();
}

// The file is called after the study, the figure and the picks, as in mine-loss-alpha=0.5.png.
async function save(figure, form) {
  const svg = await asSvg(figure);
  const words = [figure.dataset.name, ...picksOf(figure).map(({ name, value }) => `${name}=${value}`)];
  const stem = words.join("-").replace(/[^\p{L}\p{N}_.=+-]+/gu, "-").slice(0, 120);
  const href = URL.createObjectURL(form === "svg" ? svg : await asPng(svg));
  Object.assign(document.createElement("a"), { href, download: `${stem}.${form}` }).click();
}
