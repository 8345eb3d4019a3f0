'use strict';

const { createHash } = require('node:crypto');

/** Random choices that the seed alone decides. */
function createDice(seed) {
  let throws = 0;
  const fraction = () => createHash('sha256').update(`${seed} ${throws++}`).digest().readUInt32BE() / 2 ** 32;
  const below = (limit) => Math.floor(fraction() * limit);
  return {
    below,
    chance: (probability) => fraction() < probability,
    pick: (items) => items[below(items.length)],
    some: (items, share) => items.filter(() => fraction() < share),
  };
}

module.exports = { createDice };
