function makePlayer(sources) {
  const player = document.getElementById("player").content.firstElementChild.cloneNode(true);
  const [audio, picture, cursor, screen, status] = ["audio", "img", ".cursor", ".screen", ".status"].map((selector) =>
    player.querySelector(selector),
  );
  const targets = [...new Set(sources.map((source) => source.target).filter(Boolean))];
  let target = targets[0];
  let current = null;
  let pending = null; // where to carry on once the new source has loaded

  const offered = () => sources.filter((source) => !source.target || source.target === target);
  const play = () => audio.play().catch(() => {}); // a switch may interrupt it

  function buttons(selector, items, textOf, pressed, choose) {
    const box = player.querySelector(selector);
    const focused = box.contains(document.activeElement);
    box.replaceChildren(
      ...items.map((item) => {
        const button = document.createElement("button");
        button.textContent = textOf(item);
        button.setAttribute("aria-pressed", item === pressed);
        button.addEventListener("click", () => choose(item));
        return button;
      }),
    );
    if (focused) box.querySelector("[aria-pressed=true]").focus();
  }

  function select(source) {
    if (source !== current) {
      if (current) {
        pending ??= { time: audio.currentTime, playing: !audio.paused };
        audio.preload = "auto";
      }
      current = source;
      status.textContent = "";
      audio.src = source.audio;
      picture.src = source.picture;
    }
    buttons(".targets", targets, (name) => name, target, selectTarget);
    buttons(".sources", offered(), (each) => each.label, current, select);
  }

  function selectTarget(name) {
    target = name;
    select(offered().find((source) => source.label === current.label) ?? offered()[0]);
  }

  // `where` gives the new position from the old one and the duration, which may not be known yet.
  function seek(where) {
    if (audio.readyState && !pending) {
      audio.currentTime = Math.max(0, where(audio.currentTime, audio.duration));
    } else {
      audio.addEventListener("loadedmetadata", () => seek(where), { once: true });
      if (audio.preload === "none") {
        audio.preload = "auto";
        audio.load();
      }
    }
  }

  function toggle() {
    if (pending) pending.playing = !pending.playing;
    else if (audio.paused) play();
    else audio.pause();
  }

  function follow() {
    if (!pending && audio.duration) cursor.style.left = `${(100 * audio.currentTime) / audio.duration}%`;
  }

  audio.addEventListener("loadedmetadata", () => {
    if (!pending) return;
    const { time, playing } = pending;
    pending = null;
    audio.currentTime = time;
    if (playing) play();
  });
  audio.addEventListener("timeupdate", follow);
  audio.addEventListener("play", () => {
    for (const other of document.querySelectorAll("audio")) if (other !== audio) other.pause();
  });
  audio.addEventListener("error", () => {
    status.textContent = `Cannot play ${decodeURIComponent(current.audio)}. Keep results/ beside reports/.`;
  });
  screen.addEventListener("click", (event) => {
    const box = screen.getBoundingClientRect();
    seek((_, duration) => (duration * (event.clientX - box.left)) / box.width);
  });
  player.addEventListener("keydown", (event) => {
    if (event.ctrlKey || event.metaKey || event.altKey) return;
    const list = offered();
    const step = (by) => select(list.at((list.indexOf(current) + by) % list.length));
    const actions = {
      ArrowDown: () => step(1),
      ArrowUp: () => step(-1),
      t: () => selectTarget(targets[(targets.indexOf(target) + 1) % targets.length]),
    };
    if (event.target !== audio) {
      // The audio element has these keys itself.
      actions[" "] = toggle;
      actions.ArrowLeft = () => seek((time) => time - 2);
      actions.ArrowRight = () => seek((time) => time + 2);
    }
    list.slice(0, 9).forEach((source, index) => (actions[index + 1] = () => select(source)));
    const action = actions[event.key === "T" ? "t" : event.key];
    if (!action) return;
    event.preventDefault();
    action();
  });

  select(sources[0]);
  return player;
}

// A track's tables and player are built when it is first opened, which keeps a long report quick.
function build(section) {
  if (!section.open || section.dataset.built) return;
  section.dataset.built = "yes";
  const template = section.querySelector("template");
  if (template) template.replaceWith(template.content);
  if (section.dataset.sources) section.querySelector("summary").after(makePlayer(JSON.parse(section.dataset.sources)));
  applyFilters(section);
}

for (const section of document.querySelectorAll("details.track")) {
  section.addEventListener("toggle", () => build(section));
  build(section);
}
applyFilters(document);
