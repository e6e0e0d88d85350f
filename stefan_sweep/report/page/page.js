// Answers the reader: picks, links to figures, copying and printing.

// Redraws after a pick. A pick of a panel applies to all figures of the study that offer it.
function applyPick({ target: changed }) {
  const picksPanel = (select) => select.options[0].value !== "";
  const offers = (select) => [...select.options].some(({ value }) => value === changed.value);
  const alike = [...changed.closest("section").querySelectorAll("select")].filter(
    (select) => select.name === changed.name && picksPanel(select) && offers(select),
  );
  for (const select of picksPanel(changed) ? alike : [changed]) {
    select.value = changed.value;
    show(select.closest("figure"));
  }
  history.replaceState(null, "", addressOf(changed.closest("figure")));
}

// A figure's address has its name and its picks, as in #figure=mine/loss&alpha=0.5.
function addressOf(figure) {
  const picks = picksOf(figure).map(({ name, value }) => [name, value]);
  return `#${new URLSearchParams([["figure", figure.dataset.name], ...picks])}`.replace("%2F", "/");
}

function show(figure) {
  draw(figure);
  figure.querySelector(".permalink").href = addressOf(figure);
}

function goToAddress() {
  const asked = new URLSearchParams(location.hash.slice(1));
  const figure = figures.find(({ dataset }) => dataset.name === asked.get("figure"));
  for (const select of figure?.querySelectorAll("select") ?? []) {
    const place = [...select.options].findIndex(({ value }) => value === asked.get(select.name));
    select.selectedIndex = Math.max(place, 0);
  }
  if (figure) show(figure);
  (figure ?? document.getElementById(location.hash.slice(1)))?.scrollIntoView();
}

async function press({ target: button }) {
  const { save: form, copy: text } = button.dataset;
  if (form) await save(button.closest("figure"), form);
  if (!text) return;
  button.textContent = "Not copied: the browser does not allow it";
  await navigator.clipboard.writeText(text);
  button.textContent = "Copied";
  setTimeout(() => (button.textContent = "Copy"), 2000);
}

// Keeps a table's parameters in view while it scrolls, as far as they leave room for its values.
function pinParameters(frame) {
  const rows = [...frame.querySelectorAll("tr")].map((row) => [...row.querySelectorAll(".parameter")]);
  const widths = rows.at(-1).map((cell) => cell.getBoundingClientRect().width);
  let left = 0;
  widths.forEach((width, place) => {
    const offset = left + width < 0.7 * frame.clientWidth ? `${left}px` : "";
    for (const cells of rows) if (cells.length === widths.length) cells[place].style.left = offset;
    left += width;
  });
}

const figures = [...document.querySelectorAll("figure")];
document.addEventListener("change", applyPick);
document.addEventListener("click", press);
addEventListener("hashchange", goToAddress);
const pinning = new ResizeObserver((entries) => entries.forEach(({ target }) => pinParameters(target)));
document.querySelectorAll(".scroll").forEach((frame) => pinning.observe(frame));

// Plotly does not see the width of the paper, so the plots are drawn anew for it.
let unfolded = [];
addEventListener("beforeprint", () => {
  unfolded = [...document.querySelectorAll(".results details:not([open])")];
  unfolded.forEach((details) => (details.open = true));
  figures.forEach(clear);
  figures.forEach((figure) => draw(figure, true));
});
addEventListener("afterprint", () => {
  unfolded.forEach((details) => (details.open = false));
  figures.forEach(clear);
  figures.forEach((figure) => draw(figure));
});

// The figures are drawn one at a time, so that the tables can be read meanwhile.
(async () => {
  for (const figure of figures) {
    await new Promise((resolve) => setTimeout(resolve));
    show(figure);
  }
  goToAddress();
  document.body.dataset.drawn = "true";
})();
