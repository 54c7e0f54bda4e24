// The first screen's table and chart, and the choice of track for what leaked.

// A long table starts with the eight rows that report.css leaves, so that the rest of the screen stays in view.
const panels = document.querySelector(".panels");
const systems = panels?.querySelectorAll("tbody tr").length;
if (systems > panels?.dataset.longTable) {
  const button = Object.assign(document.createElement("button"), { type: "button", className: "more" });
  button.addEventListener("click", () => {
    button.textContent = panels.classList.toggle("shortened") ? `Show all ${systems} systems` : "Show fewer";
  });
  panels.querySelector(".scroll").after(button);
  button.click();
}

// Pointing at a dot picks out its track in every row, and a click opens that track.
for (const chart of document.querySelectorAll(".chart")) {
  chart.addEventListener("pointerover", (event) => {
    const { track } = event.target.dataset;
    for (const dot of chart.querySelectorAll("circle")) dot.classList.toggle("pointed", dot.dataset.track === track);
  });
  chart.addEventListener("click", (event) => {
    if (event.target.dataset.track) reveal(`#${event.target.dataset.track}`).scrollIntoView();
  });
}

const leakage = document.querySelector(".leakage");
if (leakage) {
  const others = [...leakage.querySelectorAll("template")].map((template) => template.content.firstElementChild);
  const tables = [leakage.querySelector("table"), ...others];
  leakage.addEventListener("change", (event) => {
    leakage.querySelector("table").replaceWith(tables[event.target.selectedIndex]);
  });
}
