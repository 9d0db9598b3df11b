// Setting up an amplifier: pick it, say what is on each input, set the unit, and save it under a name.

import { attributes, card, h, notice, refill, say, svg } from "../dom.js";
import { act, get } from "../link.js";
import { button, field } from "../parts/controls.js";

const REFRESH_MS = 250;
const POINTS = 512;
const UNITS = { uV: ["Microvolts (µV)", 1], mV: ["Millivolts (mV)", 1e3], V: ["Volts (V)", 1e6] };
const PLAUSIBLE_UV = [0.5, 450]; // at rest. Less than 1000 to 1, so that at most one unit fits.
const MUSCLES = ["flexor", "extensor", "biceps", "triceps", "quadriceps", "hamstrings", "tibialis anterior"];

const options = (pairs) => pairs.map(([value, label]) => h("option", { value }, label));
const text = (more) => h("input", { type: "text", autocomplete: "off", spellcheck: "false" }, more);
const voltage = (uv) => (uv < 1e4 ? `${Number(uv.toPrecision(2))} µV` : `${Math.round(uv / 1e3)} mV`);

/** The streams and boards. None is picked for the user, since two may look alike. */
function picker(connect) {
  const [streams, board, port] = [h(".stack"), h("select"), h("select")];
  const [address, ipPort] = [text(), text({ inputmode: "numeric" })];
  let caps = {};

  function stream({ source, description, inputs, problem }) {
    const pick = button("Set up", () => connect(source, {}, description, caps), ".primary");
    pick.ariaLabel = `Set up ${description}`;
    const about = h("p", h("b", description), h("br"), h("small", inputs ? `${inputs} inputs` : problem));
    return h(".offer", about, inputs > 0 && pick);
  }

  async function search() {
    const found = await get("candidates");
    caps = found.caps;
    refill(streams, found.streams, (all) => [
      all.length > 1 &&
        h("p.hint", "Which one is on this patient? If unsure, open one and tap an electrode."),
      all.length ? all.map(stream) : notice("info", "None was found. Start the amplifier’s own program."),
    ]);
    const boards = found.boards.map((name) => [name, name.replaceAll("_", " ")]);
    refill(board, boards, () => options([["", "Choose…"], ...boards]));
    refill(port, found.ports, () => options([["", "None"], ...found.ports]));
  }

  function openBoard() {
    if (!board.value) throw new Error("Choose the board first.");
    if (!/^\d*$/.test(ipPort.value.trim())) throw new Error("The network port is a number, such as 6677.");
    const connection = {
      serial_port: port.value,
      ip_address: address.value.trim(),
      ip_port: Number(ipPort.value),
    };
    return connect(
      `brainflow:${board.value}`,
      connection,
      `The board “${board.selectedOptions[0].text}”`,
      caps,
    );
  }

  const again = button("Search again", search, ".quiet");
  again.click();
  return h(
    ".columns",
    card("Sent by the amplifier’s own program (LSL)", streams, again),
    card(
      "Plugged in directly (BrainFlow)",
      field("Board", board),
      field("Port", port, "For a board with a USB dongle or cable. Bluetooth boards need none."),
      h(
        "details",
        h("summary.plain", "A board on Wi-Fi"),
        h(".pair", field("Address", address), field("Network port", ipPort)),
      ),
      button("Connect", openBoard, ".primary"),
    ),
  );
}

function inputRow({ place, name: own, kind: said, scale }, number) {
  const kinds = [
    ["", "Not used"],
    ["eeg", "Brain"],
    ["emg", "Muscle"],
  ];
  const kind = h("select", { "aria-label": `Input ${number} is on` }, options(kinds));
  const name = text({ "aria-label": `Name of input ${number}`, maxlength: 40 });
  const [line, size] = [svg("polyline"), h("small")];
  const plot = svg("svg", { viewBox: `0 -1.1 ${POINTS} 2.2`, preserveAspectRatio: "none" }, line);
  const element = h(".input.trace", h("b", { title: own || false }, number), plot, size, kind, name);

  function set(newKind, newName = "") {
    [kind.value, name.value, name.disabled] = [newKind, newName, !newKind];
    attributes(name, {
      list: `${newKind}-names`,
      placeholder: { eeg: "such as C3", emg: "such as flexor" }[newKind],
    });
    element.classList.toggle("unused", !newKind);
  }
  kind.onchange = () => (set(kind.value), name.focus());
  if (own && said !== "other") set(said, own.replace(/^s?E[EM]G[ :_.-]+/i, ""));
  else set("");
  return { element, place, number, scale, kind, name, line, size, set };
}

/** Whether the inputs' median size at rest is plausible in this unit, and if not, which unit would fit. */
function sizeRemark(sizes, unit) {
  const median = (factor) => {
    const all = sizes.map(({ resting, scale }) => resting * (factor ?? scale)).filter((uv) => uv > 0);
    return all.toSorted((a, b) => a - b)[all.length >> 1];
  };
  const fits = (uv) => PLAUSIBLE_UV[0] <= uv && uv <= PLAUSIBLE_UV[1];
  if (!median(1)) return ["warn", "These inputs are flat. Check that the electrodes are plugged in."];
  const fitting = Object.values(UNITS).find(([, factor]) => fits(median(factor)))?.[0];
  const advice = fitting
    ? `${fitting} would fit.`
    : "Check the electrodes, and the amplifier’s own settings.";
  const uv = median(UNITS[unit]?.[1]);
  if (!uv) return ["info", `The device does not say its unit. ${advice}`];
  if (fits(uv)) return ["good", "The signal’s size is plausible."];
  return [
    "warn",
    `In this unit the signal is far too ${uv < PLAUSIBLE_UV[0] ? "small" : "large"}. ${advice}`,
  ];
}

function editor({ inputs, saved }, description, caps, leave) {
  const rows = inputs.map((input, i) => inputRow(input, i + 1));
  const fitting = Object.keys(caps).filter((name) => caps[name].length <= rows.length);
  const cap = h("select", options([["", "Choose…"], ...fitting.map((name) => [name, name])]));
  const own = ["", inputs.some(({ scale }) => scale) ? "As the device says" : "Choose…"];
  const unit = h("select", options([own, ...Object.entries(UNITS).map(([key, [label]]) => [key, label])]));
  const [muscle, name] = [
    text({ list: "emg-names", value: MUSCLES[0], maxlength: 40 }),
    text({ maxlength: 40, placeholder: "such as Room 2" }),
  ];
  const [size, found, flow] = [1, 2, 3].map(() => h("div", { role: "status" }));
  const used = () => rows.filter((row) => row.kind.value);

  cap.onchange = () =>
    cap.value &&
    rows.forEach(
      (row, i) => row.kind.value !== "emg" && row.set(caps[cap.value][i] ? "eeg" : "", caps[cap.value][i]),
    );

  async function findMuscle() {
    const wanted = muscle.value.trim();
    const tell = (...said) => refill(found, said, () => notice(...said));
    if (!wanted) return tell("warn", "Name the muscle first.");
    tell("wait", `Tense the ${wanted} now, and hold it.`);
    try {
      const place = await act("find_muscle");
      for (const row of used()) if (row.kind.value === "emg" && row.name.value === wanted) row.set("");
      const row = rows.find((row) => row.place === place);
      row.set("emg", wanted);
      row.element.scrollIntoView({ block: "nearest" });
      tell("good", `The ${wanted} is on input ${row.number}. Relax.`);
    } catch (error) {
      tell("warn", error.message);
    }
  }

  async function store() {
    const leads = used().map((row) => ({ place: row.place, kind: row.kind.value, name: row.name.value }));
    const replace = saved.some((old) => old.name === name.value.trim());
    leave(await act("save_device", { name: name.value, leads, unit: unit.value || null, replace }));
  }
  const save = button("Save", store, ".primary");

  function draw({ flowing, failure, ...kinds }) {
    const trouble = failure ? ["bad", failure] : !flowing && ["wait", "Waiting for the signal."];
    refill(flow, trouble, () => trouble && notice(...trouble));
    if (!flowing) return;
    const sizes = rows.map((row, i) => {
      const { traces, resting, now } = kinds[row.kind.value || "emg"];
      const factor = UNITS[unit.value]?.[1] ?? row.scale;
      attributes(row.line, { points: traces[i].map((y, x) => `${x},${-y}`).join(" ") });
      say(row.size, factor ? voltage(now[i] * factor) : "");
      return { resting: resting[i], scale: row.scale, used: Boolean(row.kind.value) };
    });
    const remark = sizeRemark(used().length ? sizes.filter((one) => one.used) : sizes, unit.value);
    refill(size, remark, () => notice(...remark));
    say(save, remark[0] === "warn" ? "Save anyway" : "Save");
  }

  if (saved.length) {
    for (const row of rows) {
      const lead = saved[0].leads.find(({ place }) => place === row.place);
      row.set(lead?.kind ?? "", lead?.name);
    }
    [name.value, unit.value] = [saved[0].name, saved[0].unit in UNITS ? saved[0].unit : ""];
  }
  const names = (id, all) =>
    h(
      "datalist",
      { id },
      [...new Set(all)].sort().map((value) => h("option", { value })),
    );
  const element = h(
    ".device",
    card(
      description,
      flow,
      h(
        "div",
        rows.map((row) => row.element),
      ),
      h("p.hint", "The last 4 seconds, each scaled to fit its row."),
    ),
    h(
      ".stack",
      h(
        "section.card",
        fitting.length > 0 && field("Start from a cap", cap, "Then check each input against its wire."),
        h(".beside", field("Find a muscle", muscle), button("Tense it now", findMuscle)),
        found,
      ),
      h("section.card", field("Unit", unit), size),
    ),
    names("eeg-names", Object.values(caps).flat()),
    names("emg-names", MUSCLES),
  );

  async function follow() {
    do {
      draw(await get("readings").catch((error) => ({ failure: error.message })));
      await new Promise((done) => setTimeout(done, REFRESH_MS));
    } while (element.isConnected);
  }
  follow();
  return { element, actions: [h("label.save-as", "Save as", name), save] };
}

/** `leave` gets what was saved, or nothing. */
export function device(leave) {
  const [content, saving] = [h("div"), h(".buttons")];
  let editing = false;

  async function connect(source, connection, description, caps) {
    const { element, actions } = editor(
      await act("open_device", { source, connection }),
      description,
      caps,
      leave,
    );
    content.replaceChildren(element);
    saving.replaceChildren(...actions);
    editing = true;
  }

  function pick() {
    content.replaceChildren(picker(connect));
    saving.replaceChildren();
    editing = false;
  }
  pick();
  const back = button("Back", () => act("close_device").then(() => (editing ? pick() : leave())), ".back");
  return { title: "Set up a device", content, actions: [back, saving], update() {} };
}
