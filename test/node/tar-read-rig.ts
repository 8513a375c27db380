import { spawnSync } from 'node:child_process';
import { expect } from 'vitest';
import { readTar } from '../../src/engine/tar/read.js';
import { writeTar } from '../../src/engine/tar/write.js';
import { END, member, pax } from './tar-members.js';

export const hasGnuTar = `${spawnSync('tar', ['--version']).stdout}`.includes('GNU tar');

export let findings;
export const report = ({ severity, code }) => findings.push(`${severity} ${code}`);
export const sourceOf = (bytes) => ({
  size: bytes.length,
  read: (at, length) => bytes.subarray(at, at + length),
});

export function read(...parts) {
  findings = [];
  return readTar(sourceOf(Buffer.concat(parts)), 'a.tar', report);
}

export function archive(tree) {
  const parts = [];
  writeTar(
    tree,
    (bytes) => parts.push(Buffer.from(bytes)),
    (finding) => expect.fail(finding.message),
  );
  return Buffer.concat(parts);
}

export const nodeWith = (records) => read(pax(records), member('f'), END).children.get('f');
export const xattrsWith = (records) => Object.fromEntries(nodeWith(records).xattrs);
export const sparse = (map, size) => pax({ 'GNU.sparse.map': map, 'GNU.sparse.size': size });
