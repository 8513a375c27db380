import { it } from 'vitest';
import { AS_USER, expectFailure, isRoot } from '../../commands/failures-rig.js';
import { hasProgram } from '../../support/cli.js';

it.skipIf(isRoot && !hasProgram('setpriv')).each([
  ['src/f', 0, 'mkfs -t jffs2 src old', 'read src/f'],
  ['src/sub', 0, 'put image src /', 'read src/sub'],
  ['image', 0, 'ls image', 'read image'],
  ['image', 444, 'rm image /f', 'write image'],
  ['.', 555, 'rm image /f', 'write image'],

  ['tmp', 555, 'ls bomb', 'create a temporary file in tmp .*'],
])('is refused %s with mode %i: %s', (name, mode, line, action) => {
  const how = { as: AS_USER, before: `chmod ${mode} ${name}`, after: `chmod 755 ${name}` };
  expectFailure(line, `cannot ${action}: permission denied`, how);
});
