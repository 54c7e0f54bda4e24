// The pages of a blind test: the welcome, a practice trial, each trial in turn, and the end. `blind.py` writes TEST.

const HEARD_SECONDS = 1; // for which a signal must have sounded before its trial can end
const TICK_MILLISECONDS = 100;
const HANDLE_REMS = 1.1; // the width of a slider's handle, as in blind.css
const STRAY_PIXELS = 40; // a finger that goes further above or below where it began is not rating
const WHOLE = { span: 0 }; // a trial's audio is one span

const byId = (id) => document.getElementById(id);
const letter = (index) => String.fromCharCode(65 + index);
const partsOf = (id) => [[`audio/${id}-`, 1]];
let sitting = Sitting.resume(TEST);
let trial = null;
const clamped = (score) => Math.min(Math.max(score, 0), 100);

// The score under a pointer. The handle's centre stops half its width short of each end of the rail.
function scoreAt(rail, { clientX }) {
  const { left, width } = rail.getBoundingClientRect();
  const handle = HANDLE_REMS * parseFloat(getComputedStyle(document.documentElement).fontSize);
  return clamped(Math.round((100 * (clientX - left - handle / 2)) / (width - handle)));
}

// Follow a press on a slider's rail. `onShow` gets the score that letting go would give, or null, and `onRate` the
// final one. A finger rates by a tap or by a drag along the rail, and never by scrolling.
function followPress(rail, down, { onShow, onRate }) {
  let isDrag = down.pointerType === "mouse";
  const scoreOf = (event) => {
    const [across, up] = [Math.abs(event.clientX - down.clientX), Math.abs(event.clientY - down.clientY)];
    isDrag ||= across >= DRAG_PIXELS && across > up;
    return isDrag && (down.pointerType === "mouse" || up <= STRAY_PIXELS) ? scoreAt(rail, event) : null;
  };
  rail.setPointerCapture(down.pointerId);
  rail.onpointermove = (event) => onShow(scoreOf(event));
  rail.onpointerup = rail.onpointercancel = (event) => {
    rail.onpointermove = rail.onpointerup = rail.onpointercancel = null;
    const score = event.type === "pointerup" ? scoreOf(event) : null;
    onShow(null);
    if (score !== null) onRate(score);
  };
  // Only the browser can tell a tap from a touch that stops the page from gliding.
  rail.onclick = ({ target }) => target === rail && !isDrag && onRate(scoreAt(rail, down));
  onShow(scoreOf(down));
}

class Trial {
  // `answers` is this trial's part of the sitting.
  constructor(answers) {
    this.answers = answers;
    this.about = TEST.trials.find((each) => each.id === answers.id);
    this.whole = [0, this.about.seconds];
    this.reference = answers.reference;
    this.parts = new Map([this.reference, ...answers.signals].map((signal) => [signal, partsOf(signal.id)]));
    this.chosen = this.reference;
    this.lit = null; // the chosen signal, once it has begun to sound. No other can be rated.
    this.dragged = null; // the score under a pointer that has not let go yet
    this.message = "";
    this.transport = new Transport({ rate: this.about.rate, spans: [this.whole], crossfade: false });
    this.transport.setLoop(this.whole);
    this.draw();
    this.transport.addEventListener("change", () => {
      if (this.transport.voice?.parts === this.parts.get(this.chosen)) this.lit = this.chosen;
      this.showState();
    });
    this.transport.addEventListener("failed", ({ detail }) => this.fail(detail));
    this.preload();
    this.ticked = performance.now();
    this.timer = setInterval(() => this.tick(), TICK_MILLISECONDS);
  }

  // One at a time, so that on a slow line the reference comes soon, and a chosen signal shares it with only one other.
  async preload() {
    for (const parts of this.parts.values()) {
      if (this.isClosed) return;
      await this.transport.load(parts, WHOLE).catch((error) => this.isClosed || this.fail(error.message));
    }
  }

  draw() {
    const isPractice = this.answers === sitting.practice;
    const title = isPractice ? "Practice" : `Trial ${sitting.position} of ${sitting.trials.length}`;
    byId("progress").textContent = `${title}: ${this.about.target}`;
    byId("practice").hidden = !isPractice;
    byId("back").hidden = byId("remarks").hidden = isPractice;
    byId("next").textContent = isPractice ? "Begin the test" : "Next";
    byId("comment").value = this.answers.comment;
    const timeline = new Timeline(byId("time"), this.transport, this.about.seconds, {
      onClick: (seconds) => this.loop(this.whole, seconds),
      onDrag: (span) => this.loop(span, span[0]),
      onMove: (seconds) => (document.querySelector(".clock").textContent = clock(seconds, 1)),
    });
    byId("time").replaceChildren(timeline.addLane(element("div")));
    this.rows = this.answers.signals.map((signal, index) => this.row(signal, letter(index)));
    byId("signals").replaceChildren(...this.rows);
    timeline.follow();
    this.showState();
  }

  row(signal, name) {
    const button = element("button", { type: "button", className: "source", textContent: name });
    const slider = element("input", { type: "range", min: 0, max: 100, autocomplete: "off", ariaLabel: `Rating of ${name}` });
    const rail = element("div", { className: "rail" }, slider);
    const onRate = (score) => signal === this.lit && this.rate(score);
    const onShow = (score) => {
      this.dragged = signal === this.lit ? score : null;
      this.showState();
    };
    button.onclick = () => this.play(signal);
    slider.oninput = () => onRate(slider.valueAsNumber);
    rail.onpointerdown = (event) => {
      rail.onclick = null;
      if (signal === this.lit && event.isPrimary && event.button === 0) followPress(rail, event, { onShow, onRate });
    };
    return element("div", { className: "signal" }, button, rail, element("output"));
  }

  play(signal = this.chosen, seconds = undefined) {
    if (signal !== this.chosen) this.lit = this.dragged = null;
    this.chosen = signal;
    this.message = "";
    const parts = this.parts.get(signal);
    if (!this.transport.isLoaded(parts, WHOLE)) this.transport.pause(); // or the last signal would pass for this one
    this.transport.play(parts, seconds);
  }

  toggle() {
    if (this.transport.isPlaying) this.transport.pause();
    else this.play();
  }

  loop(span, seconds) {
    this.transport.setLoop(span);
    this.play(this.chosen, seconds);
  }

  rate(score) {
    if (!this.answers.signals.includes(this.lit)) return;
    this.lit.score = clamped(score);
    sitting.keep();
    this.say("");
  }

  // Count the time spent on this trial, and the time for which each signal has really sounded.
  tick() {
    const passed = Math.min(performance.now() - this.ticked, 10 * TICK_MILLISECONDS); // not while a laptop slept
    this.ticked = performance.now();
    this.answers.milliseconds += passed;
    const [signal] = [...this.parts].find(([, parts]) => parts === this.transport.heard) ?? [];
    if (!signal || signal.heardSeconds >= HEARD_SECONDS) return;
    signal.heardSeconds += passed / 1000;
    sitting.keep();
    this.showState();
  }

  // What is still to be heard or rated, in words. Empty if nothing is.
  get missing() {
    const letters = (isMissing) => this.answers.signals.flatMap((signal, index) => (isMissing(signal) ? [letter(index)] : []));
    const isUnheard = (signal) => signal.heardSeconds < HEARD_SECONDS;
    const unheard = [...(isUnheard(this.reference) ? ["the reference"] : []), ...letters(isUnheard)];
    const unrated = letters((signal) => signal.score === null);
    return [["hear", unheard], ["rate", unrated]]
      .flatMap(([verb, names]) => (names.length ? [`Still to ${verb}: ${names.join(", ")}.`] : []))
      .join(" ");
  }

  // Why the trial cannot end yet. Empty if it can.
  get objection() {
    if (this.missing) return "Hear and rate every version before you go on.";
    if (this.answers.signals.some((signal) => signal.score === 100)) return "";
    return "One of the versions is the reference itself, so at least one must get 100. Give 100 to the one that sounds the same as the reference.";
  }

  showState() {
    const { isLoading } = this.transport;
    this.answers.signals.forEach((signal, index) => {
      const [button, slider, output] = this.rows[index].querySelectorAll("button, input, output");
      const isLit = signal === this.lit;
      const score = (isLit ? this.dragged : null) ?? signal.score;
      light(button, isLit, isLoading && signal === this.chosen);
      if (!isLit && document.activeElement === slider) byId("trial").focus({ preventScroll: true });
      slider.disabled = !isLit;
      slider.classList.toggle("unrated", score === null);
      slider.value = score ?? 50;
      output.textContent = score ?? "–";
    });
    const index = this.answers.signals.indexOf(this.chosen);
    light(byId("reference"), this.lit === this.reference, isLoading && index < 0);
    showStatus(byId("status"), this.message, isLoading && (index < 0 ? "the reference" : letter(index)));
    byId("whole").hidden = this.transport.loop[1] - this.transport.loop[0] >= this.transport.spans[0][1];
    byId("time").style.setProperty("--looped", byId("whole").hidden ? "none" : "block");
    document.querySelector(".play").textContent = this.transport.isPlaying ? "Pause" : "Play";
    byId("missing").textContent = this.missing || (this.objection && "No version has 100 yet.");
    byId("next").setAttribute("aria-disabled", Boolean(this.objection));
  }

  say(message) {
    this.message = message;
    this.showState();
  }

  fail(failure) {
    this.say(withAdvice(failure, "Unpack the whole folder, and keep index.html in it."));
  }

  next() {
    if (this.objection) this.say(this.objection);
    else move(1);
  }

  close() {
    this.isClosed = true;
    clearInterval(this.timer);
    this.transport.pause();
  }

  onKey(event) {
    const all = [...this.parts.keys()];
    const step = (by) => this.play(all.at((all.indexOf(this.chosen) + by) % all.length));
    const nudge = (by) => this.rate((this.chosen.score ?? 50) + by * (event.shiftKey ? 10 : 1));
    const inView = (action) => () => {
      action();
      const row = this.rows[this.answers.signals.indexOf(this.chosen)] ?? byId("reference").parentElement;
      row.scrollIntoView({ block: "nearest" });
    };
    obeyKey(event, byId("trial"), {
      r: inView(() => this.play(this.reference)),
      arrowdown: inView(() => step(1)),
      arrowup: inView(() => step(-1)),
      arrowleft: inView(() => nudge(-1)),
      arrowright: inView(() => nudge(1)),
      home: inView(() => this.rate(0)),
      end: inView(() => this.rate(100)),
      " ": () => this.toggle(),
      enter: () => this.next(),
    });
  }
}

function show() {
  trial?.close();
  const answers = sitting?.answers;
  const page = answers ? "trial" : sitting ? "end" : "welcome";
  for (const id of ["welcome", "trial", "end"]) byId(id).hidden = id !== page;
  trial = answers ? new Trial(answers) : null;
  byId("again").hidden = !sitting?.isSaved;
  byId("saved").textContent = "";
  byId({ welcome: "name", trial: "trial", end: "save" }[page]).focus({ preventScroll: true });
  scrollTo(0, 0);
}

function move(by) {
  sitting.move(by);
  show();
}

function saveFile() {
  const download = `ratings-${sitting.id}.csv`;
  element("a", { download, href: URL.createObjectURL(new Blob([sitting.csv()], { type: "text/csv" })) }).click();
  sitting.isSaved = true;
  sitting.keep();
  byId("again").hidden = false;
  byId("saved").textContent = `Look for ${download} among your downloads.`;
}

Sitting.onUnsaved = () => (byId("storage").hidden = false);
byId("welcome").onsubmit = (event) => {
  event.preventDefault();
  sitting = Sitting.begin(TEST, byId("name").value, byId("agree")?.checked);
  sitting.keep();
  show();
};
document.querySelector(".play").onclick = () => trial.toggle();
byId("reference").onclick = () => trial.play(trial.reference);
byId("whole").onclick = () => trial.loop(trial.whole);
byId("next").onclick = () => trial.next();
byId("back").onclick = byId("reopen").onclick = () => move(-1);
byId("comment").oninput = () => {
  trial.answers.comment = byId("comment").value;
  sitting.keep();
};
byId("save").onclick = saveFile;
byId("again").onclick = () => {
  if (!confirm("This browser will forget your ratings. Do you have your saved file?")) return;
  sitting.forget();
  sitting = null;
  byId("welcome").reset();
  show();
};
keepFocus(byId("trial"));
document.addEventListener("keydown", (event) => trial?.onKey(event));
// If the test is open in two tabs, each follows the other, so that neither writes an older state over a newer one.
addEventListener("storage", (event) => {
  if (event.key !== TEST.id) return;
  sitting = Sitting.resume(TEST);
  show();
});
show();
