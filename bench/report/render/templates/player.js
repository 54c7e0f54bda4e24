// One track's player: a spectrogram, and under it each system's SDR second by second. `playlists.py` makes its data.

const SEEK_SECONDS = 2;
const LOOP_SECONDS = 3; // of the loop that its button sets, which begins a second before the cursor
const TICK_SECONDS = [1, 2, 5, 10, 15, 30, 60, 120, 300];
const MOST_TICKS = 8;

const isWithin = (seconds, [start, stop]) => start <= seconds && seconds < stop;

class Player {
  constructor(track) {
    this.track = track;
    this.root = document.getElementById("player").content.firstElementChild.cloneNode(true);
    this.transport = new Transport({ rate: track.rate, spans: track.targets[0].spans });
    this.timeline = new Timeline(this.root, this.transport, track.seconds, {
      onClick: (seconds) => this.playFrom(seconds),
      onDrag: (span) => this.loop(span),
      onMove: (seconds) => this.showPosition(seconds),
    });
    this.errorAlone = false;
    this.message = "";
    this.transport.addEventListener("change", () => this.showState());
    this.transport.addEventListener("failed", ({ detail }) => this.say(withAdvice(detail, this.root.dataset.advice)));
    this.part(".play").onclick = () => this.toggle();
    this.part(".error").onclick = () => this.toggleError();
    this.part(".loop").onclick = () => this.toggleLoop();
    this.root.addEventListener("keydown", (event) => this.onKey(event));
    keepFocus(this.root);
    this.targetButtons = track.targets.map((target) => this.button(target.name, () => this.selectTarget(target)));
    this.part(".targets").append(...this.targetButtons);
    this.drawAxis();
    this.selectTarget(track.targets[0]);
  }

  part(selector) {
    return this.root.querySelector(selector);
  }

  button(textContent, onclick, className = "") {
    return element("button", { type: "button", textContent, onclick, className });
  }

  get sources() {
    return [...this.target.inputs, ...this.target.systems];
  }

  // The chosen source, or its error.
  get sound() {
    return (this.errorAlone && this.source.error) || this.source;
  }

  hasAudioAt(seconds) {
    return this.target.spans.some((span) => isWithin(seconds, span));
  }

  // What the user asks for.

  selectTarget(target) {
    const alike = this.source?.sdr ? target.systems : target.inputs;
    const source = alike.find((each) => each.label === this.source?.label) ?? alike[0];
    const [wasPlaying, position] = [this.transport.isPlaying, this.transport.position];
    const hasOtherSpans = JSON.stringify(target.spans) !== JSON.stringify(this.target?.spans);
    if (hasOtherSpans) this.transport.pause();
    this.target = target;
    this.transport.setSpans(target.spans);
    this.drawTarget();
    this.select(source);
    if (hasOtherSpans && wasPlaying) this.playFrom(position);
  }

  select(source) {
    this.source = source;
    if (source.error) this.lastSystem = source.label;
    this.errorAlone &&= Boolean(source.error);
    this.message = "";
    this.part(".screen img").src = this.sound.picture;
    if (this.transport.isPlaying) this.transport.play(this.sound.parts);
    this.timeline.follow();
    this.showState();
  }

  playFrom(seconds) {
    const { spans } = this.target;
    if (!isWithin(seconds, this.transport.loopSeconds ?? [0, Infinity])) this.transport.setLoop(null);
    const isPlayable = this.hasAudioAt(seconds) || seconds >= this.track.seconds;
    const distance = ([start, stop]) => Math.max(start - seconds, seconds - stop);
    const nearest = [...spans].sort((a, b) => distance(a) - distance(b))[0];
    this.say(isPlayable ? "" : `This copy has no audio at ${this.clock(seconds)}.${nearest ? " Playing the nearest excerpt." : ""}`);
    this.transport.play(this.sound.parts, isPlayable ? seconds : nearest?.[0]);
  }

  // For a link from elsewhere on the page. `system` and `second` may be undefined.
  show(targetName, system, second) {
    const target = this.track.targets.find((each) => each.name === targetName) ?? this.target;
    if (target !== this.target) this.selectTarget(target);
    this.select(target.systems.find((each) => each.label === system) ?? this.source);
    if (second !== undefined) this.playFrom(second);
    this.root.focus({ preventScroll: true });
  }

  toggle() {
    this.message = "";
    if (this.transport.isPlaying) this.transport.pause();
    else this.transport.play(this.sound.parts);
  }

  // The mixture and the reference have no error, so from them this goes to the system that was last chosen.
  toggleError() {
    this.errorAlone = !this.errorAlone;
    const { systems } = this.target;
    const system = systems.find((each) => each.label === this.lastSystem) ?? systems[0];
    this.select(this.errorAlone && !this.source.error ? system : this.source);
  }

  loop(span) {
    this.message = "";
    this.transport.setLoop(span);
    if (this.transport.loop) this.transport.play(this.sound.parts, span[0]);
    else this.playFrom(span[0]); // which says that there is no audio there
  }

  toggleLoop() {
    const start = Math.max(Math.min(Math.floor(this.transport.position) - 1, this.track.seconds - LOOP_SECONDS), 0);
    this.transport.setLoop(this.transport.loop ? null : [start, Math.min(start + LOOP_SECONDS, this.track.seconds)]);
    this.select(this.source);
  }

  seek(by) {
    const seconds = Math.min(Math.max(this.transport.position + by, 0), this.track.seconds);
    if (this.transport.isPlaying) this.transport.play(this.sound.parts, seconds);
    else this.transport.moveTo(seconds);
  }

  onKey(event) {
    const next = (list, item, by) => list.at((list.indexOf(item) + by) % list.length);
    const choose = (source) => {
      this.select(source);
      this.sourceButtons[this.sources.indexOf(source)].closest(".system, .choices").scrollIntoView({ block: "nearest" });
    };
    const actions = {
      " ": () => this.toggle(),
      arrowdown: () => choose(next(this.sources, this.source, 1)),
      arrowup: () => choose(next(this.sources, this.source, -1)),
      arrowleft: () => this.seek(-SEEK_SECONDS),
      arrowright: () => this.seek(SEEK_SECONDS),
      t: () => this.selectTarget(next(this.track.targets, this.target, 1)),
      e: () => this.toggleError(),
      l: () => this.toggleLoop(),
      w: () => this.source.worst?.length && this.playFrom(this.source.worst[0]),
    };
    this.sources.slice(0, 9).forEach((source, index) => (actions[index + 1] = () => choose(source)));
    obeyKey(event, this.root, actions);
  }

  // What the user sees. Times are those of the whole song, if the run scored an excerpt of it.

  clock(seconds, digits) {
    return clock(this.track.offset + seconds, digits);
  }

  say(message) {
    this.message = message;
    this.showState();
  }

  drawAxis() {
    const { seconds, offset } = this.track;
    const step = TICK_SECONDS.find((each) => seconds / each <= MOST_TICKS) ?? TICK_SECONDS.at(-1);
    for (let time = Math.ceil(offset / step) * step; time < offset + 0.92 * seconds; time += step) {
      this.part(".axis").append(element("span", { textContent: clock(time), style: `left:${this.timeline.share(time - offset)}` }));
    }
  }

  drawTarget() {
    const { inputs, systems, spans } = this.target;
    const edges = [0, ...spans.flat(), this.track.seconds];
    const gaps = edges.flatMap((edge, at) => (at % 2 || edges[at + 1] <= edge ? [] : [[edge, edges[at + 1]]]));
    const screen = document.getElementById("screen").content.firstElementChild.cloneNode(true);
    this.part(".screen").replaceWith(this.timeline.addLane(screen, gaps));
    this.sourceButtons = this.sources.map((source) => this.button(source.label, () => this.select(source), "source"));
    this.part(".inputs").replaceChildren(...this.sourceButtons.slice(0, inputs.length));
    const scale = commonScale(systems);
    const rows = systems.map((system, index) => this.row(system, this.sourceButtons[inputs.length + index], scale, gaps));
    this.part(".systems").replaceChildren(...rows);
    this.part(".scale").textContent = `${scale[0]} to ${scale[1]} dB`.replace("-", "−");
  }

  row(system, button, scale, gaps) {
    const playWorst = (second) => () => this.show(this.target.name, system.label, second);
    const label = (second) => `${this.clock(second)} (${decibels(system.sdr[second])})`;
    const links = system.worst.map((second) => this.button(label(second), playWorst(second), "worst"));
    links.forEach((link, index) => (link.disabled = !this.hasAudioAt(system.worst[index])));
    const worst = element("span", { className: "worsts" }, ...(links.length ? ["worst", ...links] : []));
    const lane = this.timeline.addLane(element("div", { className: "strip" }, strip(system, this.track.seconds, scale)), gaps);
    lane.addEventListener("pointerup", () => this.select(system), { capture: true });
    const heading = element("div", { className: "heading" }, button, element("span", { className: "now" }), worst);
    return element("div", { className: "system" }, heading, lane);
  }

  // While the chosen sound loads, the one before it goes on, and stays lit.
  showState() {
    if (!this.source) return;
    const { isLoading, isPlaying, heard, loop } = this.transport;
    const mark = (button, isChosen, sounds) =>
      light(button, isLoading ? sounds.some((sound) => sound?.parts === heard) : isChosen, isLoading && isChosen);
    const withErrors = (sources) => sources.flatMap((source) => [source, source.error]);
    this.track.targets.forEach((target, index) => {
      mark(this.targetButtons[index], target === this.target, withErrors([...target.inputs, ...target.systems]));
    });
    this.sources.forEach((source, index) => mark(this.sourceButtons[index], source === this.source, withErrors([source])));
    mark(this.part(".error"), this.errorAlone, this.target.systems.map((system) => system.error));
    light(this.part(".loop"), Boolean(loop));
    const name = this.sound === this.source ? this.source.label : `error of ${this.source.label}`;
    this.part(".play").textContent = isPlaying ? "Pause" : "Play";
    this.part(".showing").textContent = name;
    showStatus(this.part(".status"), this.message, isLoading && name);
  }

  showPosition(seconds) {
    this.part(".clock").textContent = `${this.clock(seconds, 1)} / ${this.clock(this.track.seconds)}`;
    this.root.querySelectorAll(".now").forEach((now, index) => {
      const level = decibels(this.target.systems[index]?.sdr[Math.floor(seconds)]);
      now.textContent = level && `${level} in this second`;
    });
  }
}
