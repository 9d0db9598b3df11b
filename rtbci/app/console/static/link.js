// The page's link to rtbci: views come in, and actions, Stop and signs of life go out.

const SILENCE_MS = 1500;
const RETRY_MS = 1000;
const STOPPABLE = ["range", "record", "tryout", "session"];

let socket = null;
let stoppable = true; // until the first view says otherwise: a Stop must not be lost while the page loads
let wakeLock = null;
let [ownRole, held] = [null, null];
const frames = { frames: 0, dropped: 0 };

export const LOST = "This page has lost contact with rtbci. An armed robot disarms by itself.";

async function ask(path, options) {
  const response = await fetch(path, options).catch(() => null);
  if (!response) throw new Error("rtbci does not answer. Start it again.");
  const reply = await response.json().catch(() => ({ error: "Something went wrong in rtbci. Try again." }));
  if (!response.ok) throw new Error(reply.error);
  return reply;
}

export const get = (name, query = {}) => ask(`get/${name}?${new URLSearchParams(query)}`);
export const act = (name, fields = {}) => ask(`do/${name}`, { method: "POST", body: JSON.stringify(fields) });
export const upload = (name, file) => ask(`upload/${name}`, { method: "POST", body: file });

/** Stop goes by the open socket, since a browser queues requests behind slow ones such as reports. */
export function stop() {
  dispatchEvent(new Event("stopping"));
  if (!tell({ stop: true })) act("stop").catch(() => {}); // the page shows already that contact is lost
}

function tell(message) {
  const open = socket?.readyState === WebSocket.OPEN;
  if (open) socket.send(JSON.stringify(message));
  return open;
}

/** Nobody touches the computer during a session, and a screen that sleeps would disarm the robot. */
function stayAwake(wanted) {
  if (wanted === Boolean(wakeLock)) return;
  wakeLock?.then((lock) => lock.release()).catch(() => {});
  const asked = (wakeLock = wanted ? navigator.wakeLock?.request("screen") : null);
  // One that is refused or taken away is asked for with the next view. Safari grants it only after a click.
  const forget = () => wakeLock === asked && (wakeLock = null);
  asked?.then((lock) => (lock.onrelease = forget), forget);
}

function signOfLife() {
  tell({ seen_as: document.hidden ? null : ownRole, has_keyboard: document.hasFocus(), held, ...frames });
  frames.frames = frames.dropped = 0;
}

/** The jog button that is down, or null. It goes with every sign of life, and the jog ends when those do. */
export function hold(button, onlyIf = held?.[0]) {
  if (!button && (!held || held[0] !== onlyIf)) return;
  held = button && [button.movement, button.press, button.stops];
  signOfLife();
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
  ownRole = role;
  socket = new WebSocket(new URL("feed", location.href.replace(/^http/, "ws")));
  socket.onmessage = ({ data }) => {
    const view = JSON.parse(data);
    stoppable = STOPPABLE.includes(view.step);
    clearTimeout(silence);
    silence = setTimeout(() => show(null), SILENCE_MS);
    show(view);
    stayAwake(stoppable && !document.hidden); // a browser ends the lock of a page that is hidden
    signOfLife();
  };
  socket.onclose = () => {
    clearTimeout(silence);
    show(null);
    setTimeout(() => connect(role, show), RETRY_MS);
  };
}

export const canStop = () => stoppable;

// The socket of a page that is left closes only once the next page has arrived.
addEventListener("beforeunload", () => tell({ seen_as: null }));
document.addEventListener("visibilitychange", () => document.hidden && tell({ seen_as: null }));

// A jog ends wherever the button or the key comes up, and when this page can no longer hear of that.
for (const type of ["pointerup", "pointercancel", "keyup", "contextmenu"])
  addEventListener(type, () => hold(null), { capture: true });
addEventListener("blur", () => hold(null));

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
