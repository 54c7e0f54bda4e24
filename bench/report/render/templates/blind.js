// The pages of a blind test: the welcome, a practice trial, each trial in turn, and the end. `blind.py` writes TEST.

const HEARD_SECONDS = 1; // for which a signal must have sounded before its trial can end
const TICK_MILLISECONDS = 100;
const HANDLE_REMS = 1.1; // the width of a slider's handle, as in blind.css

const byId = (id) => document.getElementById(id);
const letter = (index) => String.fromCharCode(65 + index);
const partsOf = (id) => [[`audio/${id}-`, 1]];
let sitting = Sitting.resume(TEST);
let trial = null;

// The score under a pointer. The handle's centre stops half its width short of each end of the slider.
function scoreAt(slider, { clientX }) {
  const { left, width } = slider.getBoundingClientRect();
  const handle = HANDLE_REMS * parseFloat(getComputedStyle(document.documentElement).fontSize);
  return Math.round((100 * (clientX - left - handle / 2)) / (width - handle));
}

class Trial {
  // `answers` is this trial's part of the sitting.
  constructor(answers) {
    this.answers = answers;
    this.about = TEST.trials.find((each) => each.id === answers.id);
    this.whole = [0, this.about.seconds];
    this.reference = answers.reference;
    this.parts = new Map([this.reference, ...answers.signals].map((signal) => [signal, partsOf(signal.id)]));
    this.current = this.reference;
    this.transport = new Transport({ rate: this.about.rate, spans: [this.whole], crossfade: false });
    this.transport.setLoop(this.whole);
    this.draw();
    this.transport.addEventListener("change", () => this.showState());
    this.transport.addEventListener("failed", ({ detail }) => this.fail(detail));
    const loading = [...this.parts.values()].map((parts) => this.transport.load(parts, { span: 0 }));
    Promise.all(loading).catch((error) => this.fail(error.message)); // all now, so that no switch has to wait
    this.ticked = performance.now();
    this.timer = setInterval(() => this.tick(), TICK_MILLISECONDS);
  }

  draw() {
    const isPractice = this.answers === sitting.practice;
    const title = isPractice ? "Practice" : `Trial ${sitting.position} of ${sitting.trials.length}`;
    byId("progress").textContent = `${title}: ${this.about.target}`;
    byId("practice").hidden = !isPractice;
    byId("back").hidden = byId("remarks").hidden = isPractice;
    byId("next").textContent = isPractice ? "Begin the test" : "Next";
    byId("status").textContent = "";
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
    const slider = element("input", { type: "range", min: 0, max: 100, ariaLabel: `Rating of ${name}` });
    button.onclick = () => this.play(signal);
    slider.value = signal.score ?? 50;
    slider.oninput = () => this.rate(slider.valueAsNumber);
    // An unrated slider's hidden handle is at 50. A tap on it changes no value, and so sends no input.
    slider.onpointerup = (event) => {
      if (signal === this.current && signal.score === null && event.button === 0) this.rate(scoreAt(slider, event));
    };
    return element("div", { className: "signal" }, button, slider, element("output"));
  }

  play(signal = this.current, seconds = undefined) {
    this.current = signal;
    byId("status").textContent = "";
    this.transport.play(this.parts.get(signal), seconds);
  }

  toggle() {
    if (this.transport.isPlaying) this.transport.pause();
    else this.play();
  }

  loop(span, seconds) {
    this.transport.setLoop(span);
    this.play(this.current, seconds);
  }

  rate(score) {
    if (this.current === this.reference) return;
    this.current.score = Math.min(Math.max(score, 0), 100);
    byId("status").textContent = "";
    sitting.keep();
    this.showState();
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
    this.answers.signals.forEach((signal, index) => {
      const [button, slider, output] = this.rows[index].children;
      button.setAttribute("aria-pressed", signal === this.current);
      if (signal !== this.current && document.activeElement === slider) byId("trial").focus({ preventScroll: true });
      slider.disabled = signal !== this.current;
      slider.classList.toggle("unrated", signal.score === null);
      slider.value = signal.score ?? slider.value;
      output.textContent = signal.score ?? "–";
    });
    byId("reference").setAttribute("aria-pressed", this.current === this.reference);
    byId("whole").hidden = this.transport.loop[1] - this.transport.loop[0] >= this.transport.spans[0][1];
    byId("time").style.setProperty("--looped", byId("whole").hidden ? "none" : "block");
    document.querySelector(".play").textContent = this.transport.isPlaying ? "Pause" : "Play";
    byId("missing").textContent = this.missing || (this.objection && "No version has 100 yet.");
    byId("next").setAttribute("aria-disabled", Boolean(this.objection));
  }

  fail(message) {
    byId("status").textContent = `${message} Unpack the whole folder, and keep index.html in it.`;
  }

  next() {
    if (!this.objection) return move(1);
    byId("status").textContent = this.objection;
    byId("status").scrollIntoView({ block: "nearest" });
  }

  close() {
    clearInterval(this.timer);
    this.transport.pause();
  }

  onKey(event) {
    const all = [...this.parts.keys()];
    const step = (by) => this.play(all.at((all.indexOf(this.current) + by) % all.length));
    const nudge = (by) => this.rate((this.current.score ?? 50) + by * (event.shiftKey ? 10 : 1));
    const actions = {
      r: () => this.play(this.reference),
      arrowdown: () => step(1),
      arrowup: () => step(-1),
      arrowleft: () => nudge(-1),
      arrowright: () => nudge(1),
      home: () => this.rate(0),
      end: () => this.rate(100),
      " ": () => this.toggle(),
      // On a button that Tab has reached, Enter presses that button.
      enter: event.target.matches("button") ? null : () => this.next(),
    };
    const action = actions[event.key.toLowerCase()];
    if (!action || event.ctrlKey || event.metaKey || event.altKey || event.target === byId("comment")) return;
    event.preventDefault();
    byId("trial").focus({ preventScroll: true });
    action();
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
// A button that was clicked does not keep the focus, or Enter would press it again.
byId("trial").addEventListener("click", (event) => {
  if (event.detail && trial && event.target.matches("button")) byId("trial").focus({ preventScroll: true });
});
document.addEventListener("keydown", (event) => trial?.onKey(event));
// If the test is open in two tabs, each follows the other, so that neither writes an older state over a newer one.
addEventListener("storage", (event) => {
  if (event.key !== TEST.id) return;
  sitting = Sitting.resume(TEST);
  show();
});
show();
