// What the player and the blind test both do with keys, buttons and their line of status.

// `actions` gives what each key does, by its name in lower case. Space and Enter press a button that Tab has reached.
function obeyKey(event, root, actions) {
  const key = event.key.toLowerCase();
  const isTaken = event.target.matches("textarea") || (event.target.matches("button") && [" ", "enter"].includes(key));
  if (!actions[key] || isTaken || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  root.focus({ preventScroll: true }); // what had the focus may be about to go
  actions[key]();
}

// A button that was clicked hands the focus to `root`, or Space and Enter would press it again.
function keepFocus(root) {
  root.addEventListener("click", (event) => {
    if (event.detail && event.target.matches("button")) root.focus({ preventScroll: true });
  });
}

// A button is lit, or waits for its audio, or neither.
function light(button, isLit, isAwaited = false) {
  button.setAttribute("aria-pressed", isLit);
  button.setAttribute("aria-busy", isAwaited && !isLit);
}

// `loading` names the audio that is awaited, if any.
function showStatus(line, message, loading) {
  const text = [message, loading && `Loading ${loading}…`].filter(Boolean).join(" ");
  if (line.textContent !== text) line.textContent = text; // or a screen reader would say it again
  line.classList.toggle("loading", Boolean(loading && !message));
}

function withAdvice(failure, adviceOnDisk) {
  const onHost = "Check your connection, and try again. If it still fails, the host may lack that file.";
  return `${failure} ${location.protocol === "file:" ? adviceOnDisk : onHost}`;
}
