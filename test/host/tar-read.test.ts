import { describe, expect, it } from 'vitest';
import { isTar, readTar } from '../../src/host/tar/read.js';
import { writeTar } from '../../src/host/tar/write.js';
import { manifestOf, variedTree } from '../support/trees.js';

const sourceOf = (bytes) => ({ size: bytes.length, read: (at, length) => bytes.subarray(at, at + length) });

describe('readTar', () => {
  it('restores all that writeTar stored', () => {
    const tree = variedTree({
      xattrs: true,
      hardLinks: true,
      major: 4095,
      minor: 1e6,
      nameLength: 255,
      targetLength: 999,
    });
    const parts = [];
    const findings = [];
    writeTar(
      tree,
      (bytes) => parts.push(Buffer.from(bytes)),
      (finding) => findings.push(finding),
    );
    const source = sourceOf(Buffer.concat(parts));
    expect(isTar(source)).toBe(true);
    expect(manifestOf(readTar(source, 'a.tar', (finding) => findings.push(finding)))).toEqual(
      manifestOf(tree),
    );
    expect(findings).toEqual([]);
  });
});
