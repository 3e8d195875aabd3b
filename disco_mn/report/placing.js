"use strict";
// Where a map's routers and words go, so that none hides another. A box is [left, top, right, bottom].

/** Return the points, with any that are nearer than `gap` to each other pushed apart. */
function separate(points, gap) {
  const ROUNDS = 40, MOST_POINTS = 400;
  const moved = points.map((point) => [...point]);
  for (let round = 0, crowded = points.length <= MOST_POINTS; round < ROUNDS && crowded; round++) {
    crowded = false;
    moved.forEach((one, at) => {
      for (let next = at + 1; next < moved.length; next++) {
        const other = moved[next], dx = other[0] - one[0], dy = other[1] - one[1];
        if (dx * dx + dy * dy >= gap * gap) continue;
        const angle = dx || dy ? Math.atan2(dy, dx) : next, push = (gap - Math.hypot(dx, dy)) / 2 + 0.1;
        [Math.cos(angle), Math.sin(angle)].forEach((share, axis) => {
          one[axis] -= share * push;
          other[axis] += share * push;
        });
        crowded = true;
      }
    });
  }
  return moved;
}

const boxAround = ([x, y], [width, height]) => [x - width / 2, y - height / 2, x + width / 2, y + height / 2];
const overlap = (a, b) => a[0] < b[2] && b[0] < a[2] && a[1] < b[3] && b[1] < a[3];

const gapTo = ([left, top, right, bottom], [x, y]) => Math.hypot(Math.max(left - x, 0, x - right), Math.max(top - y, 0, y - bottom));

/**
 * Return boxes of this size all round a point, the best first. A good one is near it, is nearer to it
 * than to any of `strangers`, and keeps clear of its lines to `neighbours`.
 */
function boxesBeside(point, radius, size, neighbours, strangers) {
  const [x, y] = point, lines = neighbours.map(([ox, oy]) => Math.atan2(oy - y, ox - x));
  const rated = Array.from({ length: 16 }, (_, step) => {
    const angle = (step * Math.PI) / 8, way = [Math.cos(angle), Math.sin(angle)], longer = Math.max(...way.map(Math.abs));
    const [dx, dy] = way.map((share, axis) => (share / longer) * (radius + size[axis] / 2 + 0.5));
    const box = boxAround([x + dx, y + dy], size), gap = gapTo(box, point);
    const clearance = Math.min(1, ...lines.map((line) => Math.acos(Math.cos(line - angle))));
    const misleads = strangers.some((other) => other !== point && gapTo(box, other) < 1.3 * gap);
    return { box, merit: clearance - gap / radius - 2 * misleads };
  });
  return rated.sort((a, b) => b.merit - a.merit).map(({ box }) => box);
}

/** Return boxes of this size along a line, from its middle outward. */
function boxesAlong([ax, ay], [bx, by], size) {
  return [0.5, 0.4, 0.6, 0.3, 0.7].map((share) => boxAround([ax + share * (bx - ax), ay + share * (by - ay)], size));
}

/** The room on a map, which is handed out to words in the order in which they ask. */
class Room {
  constructor([width, height], taken) {
    Object.assign(this, { width, height, taken });
  }

  /** Take the first of these boxes that is free. If none is, only `insist` takes the least bad. */
  take(boxes, insist) {
    const inside = boxes.filter(([left, top, right, bottom]) => left >= 0 && top >= 0 && right <= this.width && bottom <= this.height);
    const clashes = inside.map((box) => this.taken.filter((other) => overlap(box, other)).length);
    const box = inside[clashes.indexOf(insist ? Math.min(...clashes) : 0)];
    if (box) this.taken.push(box);
    return box;
  }
}
