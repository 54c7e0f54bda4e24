// One listener's sitting of a blind test: its random order, its ratings, and the file that they go back in.
// It is kept in the browser's storage after every change.

const COLUMNS = ["session_uuid", "trial_id", "rating_stimulus", "rating_score", "rating_time", "rating_comment"];

function shuffled(items) {
  const keys = crypto.getRandomValues(new Uint32Array(items.length));
  return items.map((item, index) => [keys[index], item]).sort((a, b) => a[0] - b[0]).map(([, item]) => item);
}

// Text that a spreadsheet would run as a formula goes after an apostrophe, which `bench ratings` takes off.
function textCell(text) {
  const plain = text.replace(/[\x00-\x08\x0b-\x1f]/g, " ").trim();
  return `"${(/^[=+\-@']/.test(plain) ? `'${plain}` : plain).replaceAll('"', '""')}"`;
}

// A trial with its signals in a new order, and with nothing heard or rated.
function blankAnswers(trial) {
  const signals = shuffled(trial.signals).map((signal) => ({ id: signal, score: null, heardSeconds: 0 }));
  return { id: trial.id, reference: { id: trial.reference, heardSeconds: 0 }, signals, comment: "", milliseconds: 0 };
}

// `position` is 0 in the practice trial, n in the nth trial that counts, and one more at the end.
class Sitting {
  static onUnsaved = () => {};

  // `hasAgreed` says whether the listener agreed to a consent text.
  static begin(test, name, hasAgreed) {
    const id = Array.from(crypto.getRandomValues(new Uint8Array(12)), (byte) => "bcdfghjkmnpqrstv"[byte % 16]).join("");
    const practice = blankAnswers(test.trials.find((trial) => trial.id === test.practice));
    const trials = shuffled(test.trials).map(blankAnswers);
    const consent = hasAgreed ? `agreed ${new Date().toISOString()}` : "";
    return Object.assign(new Sitting(), { test: test.id, id, name, consent, practice, trials, position: 0 });
  }

  // The one that this browser has begun, or null.
  static resume(test) {
    try {
      const stored = JSON.parse(localStorage.getItem(test.id));
      return stored && Object.assign(new Sitting(), stored);
    } catch {
      return null;
    }
  }

  // The answers to the trial that is open, or undefined at the end.
  get answers() {
    return [this.practice, ...this.trials][this.position];
  }

  move(by) {
    this.position += by;
    this.isSaved = false; // since a rating may now change
    this.keep();
  }

  keep() {
    try {
      localStorage.setItem(this.test, JSON.stringify(this));
    } catch {
      Sitting.onUnsaved();
    }
  }

  forget() {
    try {
      localStorage.removeItem(this.test);
    } catch {
      // It was never stored.
    }
  }

  // In webMUSHRA's columns, without the practice trial. The mark at its start tells a spreadsheet that it is UTF-8.
  csv() {
    const about = { session_test_id: this.test, name: textCell(this.name) };
    if (this.consent) about.consent = this.consent;
    const rows = this.trials.flatMap((trial) => {
      const ending = [Math.round(trial.milliseconds), textCell(trial.comment)];
      return trial.signals.map((signal) => [...Object.values(about), this.id, trial.id, signal.id, signal.score, ...ending]);
    });
    return `\ufeff${[[...Object.keys(about), ...COLUMNS], ...rows].join("\r\n")}\r\n`;
  }
}
