// Each track's section, and the links that lead to its player.

const players = new Map(); // by section

// A track's tables and player are built when it is first opened, which keeps a long report quick.
function build(section) {
  if (!section.open || section.dataset.built) return;
  section.dataset.built = "yes";
  const template = section.querySelector("template");
  if (template) template.replaceWith(template.content);
  if (section.dataset.playlist) {
    players.set(section, new Player(JSON.parse(section.dataset.playlist)));
    section.querySelector("summary").after(players.get(section).root);
  }
  applyFilters(section);
}

// Open a chapter, or a track and its chapter.
function reveal(hash) {
  const section = /^#(track|part)-\d+$/.test(hash) && document.querySelector(hash);
  if (!section) return null;
  section.open = section.closest(".chapter").open = true;
  if (section.matches(".track")) build(section);
  return section;
}

document.addEventListener("click", (event) => {
  const link = event.target.closest("a[href^='#']");
  const section = link && reveal(link.hash);
  if (!players.has(section)) return;
  const { target, system, second } = link.dataset;
  event.preventDefault(); // following the link would take the keyboard's focus from the player
  history.pushState(null, "", link.hash);
  section.scrollIntoView();
  players.get(section).show(target, system, second && Number(second));
});

// Folding a track or its chapter hides the Pause button, so it stops the sound.
document.addEventListener("toggle", ({ target }) => {
  for (const [section, player] of players) if (!target.open && target.contains(section)) player.transport.pause();
}, { capture: true });

for (const section of document.querySelectorAll("details.track")) {
  section.addEventListener("toggle", () => build(section));
  build(section);
}
applyFilters(document);
reveal(location.hash)?.scrollIntoView();
