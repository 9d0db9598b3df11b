// The page's link to rtbci: views come in, and actions, Stop and signs of life go out.

const SILENCE_MS = 1500;
const RETRY_MS = 1000;
const STOPPABLE = ["record", "tryout", "session"];

let socket = null;
let stoppable = false;
const frames = { frames: 0, dropped: 0 };

export const LOST = "This page has lost contact with rtbci. An armed robot disarms by itself within seconds.";

async function ask(path, options) {
  const response = await fetch(path, options).catch(() => null);
  if (!response) throw new Error("rtbci does not answer. Start it again.");
  const reply = await response.json().catch(() => ({ error: "Something went wrong in rtbci. Try again." }));
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

export const get = (name) => ask(`get/${name}`);
export const act = (name, fields = {}) => ask(`do/${name}`, { method: "POST", body: JSON.stringify(fields) });

/** Stop goes by the open socket, since a browser queues requests behind slow ones such as reports. */
export function stop() {
  dispatchEvent(new Event("stopping"));
  if (socket?.readyState === WebSocket.OPEN) socket.send(JSON.stringify({ stop: true }));
  else act("stop").catch(() => {}); // the page shows already that contact is lost
}

export function countFrames(shown, dropped) {
  frames.frames += shown;
  frames.dropped += dropped;
}

/**
 * Call `show(view)` for each view, and `show(null)` as soon as they stop coming.
 * Only a page that is visible and has drawn the view says so, and only that keeps a robot armed.
 */
export function connect(role, show) {
  let silence = null;
  socket = new WebSocket(new URL("feed", location.href.replace(/^http/, "ws")));
  socket.onmessage = ({ data }) => {
    const view = JSON.parse(data);
    stoppable = STOPPABLE.includes(view.step);
    clearTimeout(silence);
    silence = setTimeout(() => show(null), SILENCE_MS);
    show(view);
    socket.send(JSON.stringify({ seen_as: document.hidden ? null : role, ...frames }));
    frames.frames = frames.dropped = 0;
  };
  socket.onclose = () => {
    clearTimeout(silence);
    show(null);
    setTimeout(() => connect(role, show), RETRY_MS);
  };
}

export const canStop = () => stoppable;

// The space bar must never press the button that has the focus: that may be Arm.
for (const type of ["keydown", "keyup"]) {
  addEventListener(
    type,
    (event) => {
      if (!stoppable || ![" ", "Escape"].includes(event.key)) return;
      event.preventDefault();
      if (type === "keydown" && !event.repeat) stop();
    },
    { capture: true },
  );
}
