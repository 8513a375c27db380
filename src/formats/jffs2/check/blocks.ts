// What is wrong on the flash itself: damaged nodes, stray markers, ECC.

import type { ByteString } from '../../../base/names.js';
import { alignDown, formatSize, hex, plural } from '../../../base/numbers.js';
import { Corrections } from '../../shared/corrections.js';
import { addTo } from '../../shared/groups.js';
import { COMPATIBILITY, HEADER } from '../layout.js';
import type { Block } from '../structures/block.js';
import { kindOf } from '../structures/decode.js';
import { type BareNode, type Damage, isLogNode } from '../structures/nodes.js';
import { IgnoredBlocks } from './ignored-blocks.js';
import type { Impact, Inspection } from './inspection.js';

const NOUNS: Readonly<Record<string, string>> = {
  inode: 'an inode node',
  dirent: 'a directory entry',
  xattr: 'an xattr',
  xref: 'an xattr reference',
  summary: 'a summary',
};

function nounOf({ type, suspect }: Damage): string {
  if (suspect?.kind === 'inode' && suspect.dsize > 0) return 'a data node';
  return NOUNS[type === undefined ? (suspect?.kind ?? '') : kindOf(type)] ?? 'a node';
}

function explain(damage: Damage, blockSize: number): [code: string, message: string] {
  const noun = nounOf(damage);
  const cause = damage.flipped ? ' by one flipped bit' : '';
  switch (damage.problem) {
    case 'garbage':
      if (damage.flipped || damage.suspect)
        return ['header-crc', `${noun} fails its header checksum${cause}`];
      return ['garbage', `${plural(damage.length, 'byte')} are neither erased nor a node`];
    case 'overrun':
      return [
        'node-overrun',
        `${noun} runs past its erase block; is ${formatSize(blockSize)} the right --erase-size?`,
      ];
    case 'node-crc':
      return ['node-crc', `${noun} fails its node checksum${cause}`];
    case 'data-crc':
      if (damage.suspect?.kind === 'dirent') return ['name-crc', `${noun} fails its name checksum${cause}`];
      return ['data-crc', `${noun} fails its data checksum${cause}`];
    case 'malformed':
      return ['malformed-node', `${noun} has sizes that contradict each other`];
  }
}

function isCutOff(inspection: Inspection, damage: Damage): boolean {
  const { storedSize, eraseSize } = inspection.mounted.flash;
  // If the image ends with a whole block, a header that does not fit there was never written.
  const isShort = storedSize % eraseSize !== 0 || damage.offset + damage.length > storedSize;
  return damage.torn && damage.offset + Math.max(damage.length, HEADER.size) > storedSize && isShort;
}

function checkDamage(inspection: Inspection, block: Block, damage: Damage): void {
  const { suspect, offset: at } = damage;
  const impact: Impact = suspect ? inspection.impactOf(suspect) : { paths: [] };
  if (isCutOff(inspection, damage)) {
    inspection.report('error', 'truncated-image', `the image ends inside ${nounOf(damage)}`, {
      at,
      ...impact,
    });
  } else if (damage.torn) {
    // Amid other nodes, this is an earlier power cut or else a node partly wiped; nothing tells which.
    const severity = damage !== block.items.at(-1) && impact.paths.length > 0 ? 'warning' : 'note';
    const message = `${nounOf(damage)} was only partly written, probably because of a power cut, and is ignored`;
    inspection.report(severity, 'torn-write', message, { at, ...impact });
    return;
  } else {
    const [code, message] = explain(damage, block.size);
    const isDead = suspect && impact.paths.length === 0 && (damage.flipped || damage.problem === 'data-crc');
    inspection.report('error', code, isDead ? `${message}; no file depends on it` : message, {
      at,
      ...impact,
    });
  }
  if (suspect?.kind === 'inode')
    for (const range of impact.ranges ?? []) addTo(inspection.explained, suspect.ino, range);
}

function checkBareNode(inspection: Inspection, block: Block, node: BareNode): void {
  const at = node.offset;
  const advice = `is ${formatSize(block.size)} the right --erase-size?`;
  if (node.kind === 'cleanmarker' && at !== block.start) {
    inspection.report('warning', 'misplaced-marker', `a clean marker is not at a block's start; ${advice}`, {
      at,
    });
  } else if (node.kind === 'summary' && at + node.length !== block.start + block.size) {
    inspection.report('warning', 'misplaced-marker', `a summary is not at a block's end; ${advice}`, { at });
  } else if (node.kind === 'unknown') {
    const compatibility = node.type & COMPATIBILITY.mask;
    const subject = `a node of unknown type ${hex(node.type, 4)}`;
    if (compatibility === COMPATIBILITY.refuse) {
      inspection.report('error', 'unknown-node', `${subject} makes Linux refuse the image`, { at });
    } else if (compatibility === COMPATIBILITY.readOnly) {
      inspection.report(
        'warning',
        'unknown-node',
        `${subject} makes Linux refuse all but a read-only mount`,
        {
          at,
        },
      );
    } else inspection.report('note', 'unknown-node', `${subject} is ignored`, { at });
  }
}

/** The files that have a node in the page at `start`, whether or not the node's checksums still hold. */
function pathsInPage(inspection: Inspection, block: Block, start: number): ByteString[] {
  const end = start + inspection.mounted.flash.writeSize;
  const inPage = block.items.filter(({ offset, length }) => offset < end && offset + length > start);
  const damaged = inPage.flatMap((item) => (item.kind === 'damage' && item.suspect ? [item.suspect] : []));
  const sound = inPage.filter(isLogNode).filter((node) => node.live);
  const ofDamaged = damaged.flatMap((node) => inspection.impactOf(node).paths);
  return [...new Set([...inspection.pathsOfNodes(sound), ...ofDamaged])];
}

function reportCorrections(inspection: Inspection): void {
  const all = new Corrections();
  for (const { corrections } of inspection.model.blocks)
    if (corrections) all.add(corrections.first, corrections.bits, corrections.pages);
  if (all.pages > 0) inspection.report('note', 'ecc-corrected', all.message, { at: all.first });
}

function checkPages(inspection: Inspection, block: Block): void {
  const pageSize = inspection.mounted.flash.writeSize;
  const hasTornNode = (page: number): boolean =>
    block.items.some(
      (item) =>
        item.kind === 'damage' &&
        alignDown(item.offset, pageSize) <= page &&
        item.offset + item.length > page,
    );
  for (const [at, state] of block.pageFaults ?? []) {
    if (state === 'uncorrectable') {
      inspection.report('error', 'ecc-failed', 'a page has more flipped bits than its ECC can correct', {
        at,
        paths: pathsInPage(inspection, block, at),
      });
    } else if (!hasTornNode(at)) {
      inspection.report(
        'note',
        'torn-write',
        'a page was only partly written, probably because of a power cut',
        {
          at,
        },
      );
    }
  }
}

export function checkBlocks(inspection: Inspection, foreign: Set<Block>): void {
  const ignored = new IgnoredBlocks(inspection);
  reportCorrections(inspection);
  for (const block of inspection.model.blocks) {
    // It is reported as another partition's data, and not as an interrupted erase.
    if (block.hidden && foreign.has(block)) continue;
    if (block.hidden) ignored.checkHidden(block);
    else if (block.zeroed) {
      const message = 'a block holds only zeros, as a bad block does in a dump without OOB';
      inspection.report('warning', 'zeroed-block', message, { at: block.start });
    } else if (block.bad) ignored.checkBad(block);
    else {
      checkPages(inspection, block);
      for (const item of block.otherItems()) {
        if (item.marked) continue;
        if (item.kind === 'damage') checkDamage(inspection, block, item);
        else checkBareNode(inspection, block, item);
      }
    }
  }
}
