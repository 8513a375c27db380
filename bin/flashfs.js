#!/usr/bin/env node
const { main } = require('../dist/commands/launch.cjs').load();

main(process.argv.slice(2)).then((status) => {
  process.exitCode = status;
});
