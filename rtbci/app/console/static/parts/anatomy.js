// The shapes of each limb at a joint position from -1 (straight) to 1 (bent).
// A drawing is a list of layers, back to front. The shapes of a layer merge into one outline.

const rad = (degrees) => (degrees * Math.PI) / 180;
const reach = ([x, y], degrees, length) => [
  x + length * Math.cos(rad(degrees)),
  y + length * Math.sin(rad(degrees)),
];
const layer = (paint, ...shapes) => ({ paint, shapes: shapes.flat() });

/** A rounded segment from radius `ra` at `a` to `rb` at `b`, with a muscle's swell on either side. */
function segment(a, b, ra, rb, swellLeft = 0, swellRight = 0) {
  const along = (Math.atan2(b[1] - a[1], b[0] - a[0]) * 180) / Math.PI;
  const belly = [0.65 * a[0] + 0.35 * b[0], 0.65 * a[1] + 0.35 * b[1]];
  const r = 0.65 * ra + 0.35 * rb;
  const [left, right] = [along - 90, along + 90];
  return (
    `M${reach(a, left, ra)}Q${reach(belly, left, r + swellLeft)} ${reach(b, left, rb)}` +
    `A${rb},${rb} 0 0 1 ${reach(b, right, rb)}Q${reach(belly, right, r + swellRight)} ${reach(a, right, ra)}` +
    `A${ra},${ra} 0 0 1 ${reach(a, left, ra)}Z`
  );
}

/** A finger from the side: each bone is [length, bend from the one before]. */
function digit(root, degrees, radius, bones) {
  return bones.map(([length, bend], i) => {
    const from = root;
    root = reach(from, (degrees += bend), length);
    return segment(from, root, radius * (1 - 0.11 * i), radius * (0.89 - 0.11 * i));
  });
}

/** The forearm and the hand from the thumb's side, at `size` times the wrist drawing's scale. */
function armAndHand(forearm, wristAt, degrees, size, curl) {
  const at = (along, across) => reach(reach(wristAt, degrees, along * size), degrees + 90, across * size);
  const finger = (along, across, length, bend) =>
    digit(at(along, across), degrees, 10 * size, [
      [36 * length * size, bend],
      [24 * length * size, curl],
      [18 * length * size, 0.7 * curl],
    ]);
  const palm = segment(wristAt, at(66, -3), 21 * size, 15 * size, 2 * size, 14 * size);
  const thumb = digit(at(20, 8), degrees, 14 * size, [
    [30 * size, 38],
    [24 * size, -14],
    [18 * size, -14],
  ]);
  return [
    layer("skin-far", finger(66, -7, 0.94, curl - 20)),
    layer("skin-far", finger(69, -7, 1.06, curl - 9)),
    layer("skin", forearm, palm, finger(69, -6, 1, curl + 3), thumb),
  ];
}

function wrist(position) {
  const joint = [240, 158];
  const forearm = segment([50, 150], joint, 35, 21, 9, 5);
  return [
    layer("prop", "M20,186h178q14,0 14,14v12q0,14 -14,14h-178q-12,0 -12,-14v-12q0,-14 12,-14z"),
    ...armAndHand(forearm, joint, 54 * position, 1, 15 - 5 * position),
    layer("cloth", "M8,104h58q10,0 11,10q4,36 0,72q-1,9 -11,9h-58z"),
  ];
}

/** A right hand seen from the palm. Fingers shorten as they curl towards the viewer. */
function palmOf(closed, x, flip = 1) {
  const at = (dx, y) => [x + flip * dx, y];
  const fingers = [
    [-42, 152, 84, -17],
    [-15, 139, 106, -6],
    [13, 135, 114, 2],
    [41, 141, 104, 11],
  ];
  const bones = [
    [0.44, 62],
    [0.32, 158],
    [0.24, 195],
  ];
  const curled = fingers.map(([dx, y, length, fan]) => {
    let root = at(dx, y);
    const heading = -90 + flip * fan * (1 - 1.25 * closed);
    return bones.map(([share, bend], i) => {
      const from = root;
      root = reach(from, heading, length * share * Math.cos(rad(bend * closed)));
      return segment(from, root, 14 - i, 13.2 - i);
    });
  });
  const turned = (degrees) => -90 + flip * degrees;
  const base = at(26, 222);
  const knuckle = reach(base, turned(58 - 22 * closed ** 2), 44);
  const joint = reach(knuckle, turned(42 - 98 * closed ** 2), 31);
  const tip = reach(joint, turned(48 - 136 * closed ** 2), 25);
  const thumb = [segment(knuckle, joint, 17, 14), segment(joint, tip, 14, 12)];
  const palm =
    `M${at(-56, 152)}Q${at(0, 118)} ${at(55, 141)}L${at(52, 215)}Q${at(42, 245)} ${at(33, 256)}` +
    `L${at(36, 300)}L${at(-36, 300)}L${at(-33, 256)}Q${at(-62, 222)} ${at(-56, 152)}Z`;
  const folded = closed > 0.5; // past this the fingertips and the thumb lie over the palm
  return [
    layer("skin", palm, segment(base, knuckle, 26, 17), folded ? [] : [curled.flat(), thumb].flat()),
    layer(
      "crease",
      `M${at(18, 178)}Q${at(-4, 205)} ${at(2, 240)}`,
      `M${at(-46, 182)}Q${at(-12, 180)} ${at(16, 164)}`,
    ),
    ...curled.map((finger) => layer("skin", folded ? finger : [])),
    layer("skin", folded ? thumb : []),
    layer("cloth", `M${x - 43},284h86l3,32h-92z`),
  ];
}

const finger = (position) => palmOf(position > 0 ? 0.28 + 0.72 * position : 0.28 * (1 + position), 232);

/** Both hands as their owner sees them: -1 closes the left one, 1 the right one. */
const hands = (position) => [
  ...palmOf(0.15 + 0.85 * Math.max(0, -position), 140, -1),
  ...palmOf(0.15 + 0.85 * Math.max(0, position), 340),
];

function elbow(position) {
  const [shoulder, joint] = [
    [186, 112],
    [196, 202],
  ];
  const degrees = 6 - 66 * position;
  const wristAt = reach(joint, degrees, 82);
  const upper = segment(shoulder, joint, 21, 15, 7 + 5 * position, 4);
  const nose = "M208,36l9,16l-10,4z";
  return [
    layer("skin", segment([180, 58], [176, 92], 13, 15), segment([184, 38], [190, 52], 27, 21), nose),
    layer("hair", "M209,27q-8,-21 -30,-17q-25,6 -22,33q2,12 9,18q10,-6 9,-20q18,0 34,-14z"),
    layer("trousers", "M140,252h76q6,40 -4,102h-62q-22,-60 -10,-102z"),
    layer("cloth", "M160,84q18,-2 34,6q28,26 26,70l-1,98q-42,8 -82,0q8,-50 0,-100q-4,-52 23,-74z"),
    ...armAndHand([upper, segment(joint, wristAt, 15, 9, 6, 3)], wristAt, degrees, 0.43, 22),
    layer("cloth", "M162,112a24,24 0 0 1 48,-4l6,40l-50,6z"),
  ];
}

/** A bare foot from the side, whose toes point along `degrees`. */
function foot(ankleAt, degrees, size) {
  const at = (along, down) => reach(reach(ankleAt, degrees, along * size), degrees + 90, down * size);
  return [
    segment(ankleAt, at(-5, 19), 14 * size, 13 * size),
    segment(at(2, 7), at(46, 23), 16 * size, 9 * size),
    segment(at(-5, 20), at(46, 24), 12 * size, 8 * size),
    segment(at(46, 24), at(64, 26), 8 * size, 6 * size),
  ];
}

function knee(position) {
  const [hip, joint] = [
    [118, 118],
    [262, 124],
  ];
  const degrees = 66 + 54 * position;
  const ankleAt = reach(joint, degrees, 132);
  const leg = [
    segment(hip, joint, 36, 24, 6),
    segment(joint, ankleAt, 23, 13, 0, 16),
    foot(ankleAt, degrees - 80, 1),
  ];
  return [
    layer("prop", "M56,14h16v140h118q10,0 10,9t-10,9h-14v142h-12v-142h-92v142h-16z"),
    layer("skin", leg.flat()),
    layer("trousers", "M82,84q50,-8 108,4q8,34 0,67h-78q-40,-6 -30,-71z"),
    layer("cloth", "M80,4h78q6,44 4,84q-40,12 -84,6q8,-44 2,-90z"),
  ];
}

function ankle(position) {
  const joint = [205, 200];
  return [
    layer("skin", segment([200, 40], joint, 36, 24, 0, 18), foot(joint, 12 - 28 * position, 1.8)),
    layer("trousers", "M152,2h94l-2,60q-44,10 -90,0z"),
  ];
}

/**
 * `box` is [x, y, width, height], and the drawing is mirrored for the side `mirror`. `arc` is the circle
 * that the limb's end travels on: its centre, its radius, and its angles at -1 and 1.
 */
export const LIMBS = {
  wrist: { draw: wrist, box: [-6, 26, 448, 280], mirror: "right", arc: [[240, 158], 178, -48, 48] },
  finger: { draw: finger, box: [82, 0, 300, 324], mirror: "left" },
  hands: { draw: hands, box: [0, 0, 480, 324] },
  elbow: { draw: elbow, box: [70, 0, 330, 362], mirror: "left", arc: [[196, 202], 166, 52, -56] },
  knee: { draw: knee, box: [30, 0, 460, 324], mirror: "left", arc: [[262, 124], 204, 6, 72] },
  ankle: { draw: ankle, box: [70, -4, 340, 336], mirror: "left", arc: [[205, 200], 165, 42, -8] },
};

/** A curved arrow beside the limb, towards the position `direction` (1 or -1). */
export function arrow([centre, radius, straight, bent], direction) {
  const angle = (position) => straight + ((bent - straight) * (position + 1)) / 2;
  const [from, to] = [angle(-0.1 * direction), angle(0.8 * direction)];
  const clockwise = to > from;
  const tip = reach(centre, to, radius);
  const back = to + (clockwise ? -94 : 94);
  const head = `M${reach(tip, back - 35, 17)}L${tip}L${reach(tip, back + 35, 17)}`;
  return `M${reach(centre, from, radius)}A${radius},${radius} 0 0 ${+clockwise} ${tip}${head}`;
}
