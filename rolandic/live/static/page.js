// Shows the server's state: status, cue, progress, channels, quality and, when a decoder runs,
// classes, threshold, probabilities, command and delay_ms. Names are only ever set as text.

const POLL_MS = 40;
const STATUS = {
  ok: "Signal good",
  waiting: "Waiting for signal",
  missing: "Samples missing",
  railed: "Signal railed",
  flat: "Signal flat",
  artefact: "Artefact",
  gap: "Gap in the signal",
  stale: "Signal late",
  ended: "Not running",
};

const byId = (id) => document.getElementById(id);

function element(tag, className, ...children) {
  const made = document.createElement(tag);
  made.className = className;
  made.append(...children);
  return made;
}

function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

// The children of `parent`, one for each name, built anew only when the names change.
function childrenFor(parent, names, build) {
  const key = JSON.stringify(names);
  if (parent.key !== key) parent.replaceChildren(...names.map(build));
  parent.key = key;
  return [...parent.children];
}

function showBars({ classes = [], threshold, probabilities, command }) {
  const bars = byId("bars");
  bars.style.setProperty("--classes", classes.length);
  bars.style.setProperty("--threshold", `${100 * threshold}%`);
  const build = (name) =>
    element("div", "row", element("div", "name", name), element("div", "track", element("div", "fill")), element("div", "value"));
  childrenFor(bars, classes, build).forEach((row, index) => {
    const percent = 100 * (probabilities?.[index] ?? 0);
    const chosen = classes[index] === command;
    row.classList.toggle("chosen", chosen);
    row.querySelector(".fill").style.width = `${percent}%`;
    setText(row.querySelector(".value"), probabilities ? `${percent.toFixed(0)}%${chosen ? " ✓" : ""}` : "");
  });
}

function showChannels({ channels = [], quality }) {
  const list = byId("channels");
  list.style.setProperty("--side", Math.sqrt(channels.length));
  childrenFor(list, channels, (name) => element("li", "", name)).forEach((item, index) => {
    item.className = !quality ? "" : quality[index] === "ok" ? "ok" : "bad";
    item.title = quality?.[index] ?? "";
  });
}

function show(state) {
  const { status, cue, channels = [], quality } = state;
  const culprits = status === "ok" ? [] : channels.filter((_, index) => quality?.[index] === status);
  const where = culprits.length > 4 ? `${culprits.length} channels` : culprits.join(", ");
  document.body.classList.toggle("faulty", status !== "ok");
  setText(byId("status"), where ? `${STATUS[status]}: ${where}` : STATUS[status]);
  setText(byId("progress"), state.progress ?? "");
  setText(byId("delay"), state.delay_ms == null ? "" : `Delay ${state.delay_ms.toFixed(0)} ms`);
  setText(byId("cue"), cue ?? "+");
  byId("cue").style.setProperty("--letters", (cue ?? "+").length);
  showBars(state);
  showChannels(state);
}

async function poll() {
  try {
    show(await (await fetch("state")).json());
    setTimeout(poll, POLL_MS);
  } catch {
    show({ status: "ended", cue: "Finished" });
    setTimeout(poll, 1000);
  }
}

poll();
