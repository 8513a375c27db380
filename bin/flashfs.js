#!/usr/bin/env node
const { main } = require('../dist/commands/launch.cjs').load();

main(process.argv.slice(2), process.argv[1]).then((status) => {
  // Left to itself, Node would first take its heap apart, which takes milliseconds.
  process.once('beforeExit', () => process.exit(status));
});
