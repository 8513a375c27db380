// Where each structure of an ext image lies, and how to make its checksums right again after damage.
import { unlessCorrupt } from '../../../src/base/errors.js';
import { crc32c } from '../../../src/codecs/checksums/crc32c.js';
import { checksumAround } from '../../../src/formats/ext/jbd/checksum.js';
import { fastCommitsAt } from '../../../src/formats/ext/jbd/fast-commit.js';
import * as jbd from '../../../src/formats/ext/jbd/layout.js';
import { Records, readHeader } from '../../../src/formats/ext/jbd/records.js';
import { replayPlan } from '../../../src/formats/ext/jbd/recover.js';
import * as layout from '../../../src/formats/ext/layout.js';
import { entriesAt, indexLimit } from '../../../src/formats/ext/read/htree.js';
import { walkMap } from '../../../src/formats/ext/read/map.js';
import { crcOfBlockNumber, crcWithout } from '../../../src/formats/ext/structures/checksum.js';
import { updateExtentChecksum } from '../../../src/formats/ext/structures/extent-node.js';
import { Filesystem } from '../../../src/formats/ext/structures/filesystem.js';
import { Group, groupsOf } from '../../../src/formats/ext/structures/group.js';
import { Inode } from '../../../src/formats/ext/structures/inode.js';
import { referencesTo, setReferences } from '../../../src/formats/ext/structures/xattr.js';

const { DIRENT_TAIL, INDEX_ENTRY, INDEX_HEAD, INDEX_TAIL, INODE_MAP, LE, ORPHAN_TAIL, SUPERBLOCK } = layout;
const RECORD_KINDS = Object.fromEntries(Object.entries(jbd.BlockType).map(([name, type]) => [type, name]));

function sealLeaf(directory, bytes) {
  const at = bytes.length - DIRENT_TAIL.size;
  DIRENT_TAIL.set('checksum', bytes, LE, crc32c(bytes.subarray(0, at), directory.checksumSeed), at);
}

function sealIndex(directory, bytes, logical) {
  const first = entriesAt(logical);
  const used = bytes.subarray(0, first + INDEX_HEAD.get('count', bytes, LE, first) * INDEX_ENTRY.size);
  const tail = bytes.subarray(first + indexLimit(directory, logical) * INDEX_ENTRY.size);
  const crc = crcWithout(tail, crc32c(used, directory.checksumSeed), INDEX_TAIL.fields.checksum);
  INDEX_TAIL.set('checksum', tail, LE, crc);
}

function sealOrphans(file, bytes, block) {
  const at = bytes.length - ORPHAN_TAIL.size;
  const crc = crc32c(bytes.subarray(0, at), crcOfBlockNumber(block, file.checksumSeed));
  ORPHAN_TAIL.set('checksum', bytes, LE, crc, at);
}

/** Each is `{kind, block, at, length, seal(fs)}`. */
function* inodeStructures(inode) {
  const { fs, ino, block, at, type, xattrBlock, fieldsEnd } = inode;
  const { firstIno, inodeSize, orphanFileIno, userQuotaIno, projectQuotaIno } = fs.sb;
  const own = { block, at, length: inodeSize, seal: (damaged) => new Inode(damaged, ino).change() };
  const role = inode.get('links') === 0 || inode.get('dtime') !== 0 ? 'orphan' : type;
  yield { ...own, kind: `${ino < firstIno ? 'reserved' : role} inode` };
  yield {
    ...own,
    kind: inode.hasBlocks ? 'map' : 'inline data',
    at: at + INODE_MAP.at,
    length: INODE_MAP.size,
  };
  if (inode.bytes.subarray(fieldsEnd).some(Boolean))
    yield { ...own, kind: 'xattrs in an inode', at: at + fieldsEnd, length: inodeSize - fieldsEnd };
  if (xattrBlock !== 0) {
    const seal = (damaged) => setReferences(damaged, xattrBlock, referencesTo(damaged, xattrBlock));
    yield { kind: 'xattr block', block: xattrBlock, seal };
  }
  const owned = (kind, block, seal, detail) => ({
    ...{ kind, block },
    seal: (damaged) => fs.sb.hasChecksums && seal?.(new Inode(damaged, ino), damaged.change(block), detail),
  });
  for (const item of walkMap(inode)) {
    if (item.kind === 'index') yield owned('node of a map', item.block, updateExtentChecksum);
    for (let n = 0; item.kind === 'data' && n < item.count; n++) {
      const [home, logical] = [item.block + n, item.logical + n];
      if (inode.is('indexed') && logical === 0) yield owned('htree root', home, sealIndex, logical);
      else if (type === 'dir') yield owned('directory block', home, sealLeaf);
      else if (ino === orphanFileIno && logical < 2) yield owned('orphan file', home, sealOrphans, home);
      else if (ino === userQuotaIno || ino === projectQuotaIno) yield owned('quota', home);
      else if (type === 'symlink' || inode.is('xattrValue')) yield owned('target or value', home);
    }
  }
}

function* structures(fs) {
  const { blockSize, descriptorSize, inodeCount } = fs.sb;
  const [block, at] = [Math.floor(layout.SUPERBLOCK_AT / blockSize), layout.SUPERBLOCK_AT % blockSize];
  const seal = (damaged) => damaged.updateSuperblock({});
  yield { kind: 'superblock', block, at, length: SUPERBLOCK.size, seal };
  for (const [name, { offset, size }] of Object.entries(SUPERBLOCK.fields)) {
    const kind = name === 'firstOrphan' ? 'orphan list' : 'superblock field';
    yield { kind, block, at: at + offset, length: size, seal };
  }
  for (const group of groupsOf(fs)) {
    const again = (damaged) => new Group(damaged, group.index);
    const seal = (damaged) => again(damaged).set('flags', again(damaged).get('flags'));
    yield { kind: 'descriptor', ...group.place, length: descriptorSize, seal };
    for (const kind of ['blockBitmap', 'inodeBitmap'])
      yield { kind: 'bitmap', block: group.get(kind), seal: (damaged) => again(damaged).changeBitmap(kind) };
  }
  for (let ino = 1; ino <= inodeCount; ino++) {
    const inode = new Inode(fs, ino);
    if (inode.type) yield* inodeStructures(inode);
  }
}

/** The journal of a sound image, to be found again in a damaged one. */
class Log {
  constructor({ log: { log, homeOf }, scan }) {
    const { blockSize, uuid, features } = scan.superblock;
    Object.assign(this, { log, homeOf, scan, blockSize, records: new Records(scan.superblock) });
    this.seed = features.includes('journal_checksum_v3') ? crc32c(uuid, jbd.CHECKSUM_SEED) : undefined;
  }

  offsetOf(at) {
    return this.homeOf(at) * this.blockSize;
  }

  read(store, at) {
    return Buffer.from(store.read(this.offsetOf(at), this.blockSize));
  }

  sealRecord(store, at, field, length = this.blockSize, seed = this.seed) {
    if (this.seed === undefined) return;
    const bytes = this.read(store, at).subarray(0, length);
    bytes.writeUInt32BE(checksumAround(bytes, field, seed), field);
    store.write(this.offsetOf(at), bytes);
  }

  sealCopy(store, at) {
    if (this.seed === undefined) return;
    let first = at;
    while (!readHeader(this.log.read(first))) first--;
    const { sequence } = readHeader(this.log.read(first));
    const tags = this.records.readTags(this.log.read(first)).map((tag, index) => ({
      ...tag,
      checksum: this.records.dataChecksum(sequence, this.read(store, first + 1 + index)),
    }));
    store.write(this.offsetOf(first), this.records.encodeDescriptor(sequence, tags));
  }

  *places() {
    const { log, scan, blockSize } = this;
    const place = (kind, at, reseal, length = blockSize) => ({
      kind,
      offset: this.offsetOf(at),
      length,
      reseal,
    });
    const sealSuperblock = (store) =>
      this.sealRecord(store, 0, jbd.Superblock.offsetOf('checksum'), jbd.Superblock.size, jbd.CHECKSUM_SEED);
    yield place('journal superblock', 0, sealSuperblock, jbd.Superblock.offsetOf('checksum'));
    for (let at = 1; at < log.blockCount; at++) {
      const kind = RECORD_KINDS[readHeader(log.read(at))?.type];
      const field = kind === 'commit' ? jbd.Commit.offsetOf('checksum') : blockSize - jbd.TAIL_SIZE;
      if (kind) yield place(`journal ${kind}`, at, (store) => this.sealRecord(store, at, field));
      for (let n = kind === 'descriptor' ? this.records.readTags(log.read(at)).length : 0; n > 0; n--)
        if (at + n < log.blockCount)
          yield place('logged copy', at + n, (store) => this.sealCopy(store, at + n));
    }
    for (let n = 0; n < scan.fastCommitBlocks; n++) {
      const at = fastCommitsAt(scan.superblock) + n;
      yield place('fast commit', at, (store) => this.sealFastCommit(store, at));
    }
  }

  sealFastCommit(store, at) {
    const bytes = this.read(store, at);
    const { size } = jbd.FastCommitRecord;
    for (let next = 0; next + size + jbd.FastCommitTail.size <= bytes.length; ) {
      const { tag, length } = jbd.FastCommitRecord.read(bytes, LE, next);
      const field = next + size + jbd.FastCommitTail.offsetOf('checksum');
      if (tag === jbd.FastCommitTag.tail) bytes.writeUInt32LE(crc32c(bytes.subarray(0, field), 0), field);
      next += size + length;
    }
    store.write(this.offsetOf(at), bytes);
  }
}

/** Each is `{kind, offset, length, reseal(store)}`. A block that recovery replaces is found in the journal. */
export function* placesOf(device) {
  const { recovered, journal, transactions } = device.mount().mounted;
  const { sb, storedBlocks } = recovered;
  const [log, copies] = [journal && new Log(journal), replayPlan(transactions)];
  const offsetOf = (block) => (copies.has(block) ? log.offsetOf(copies.get(block).at) : block * sb.blockSize);
  const filesystemOn = (store) =>
    new Filesystem({ read: (block) => store.read(offsetOf(block), sb.blockSize) }, sb, storedBlocks);
  for (const { kind, block, at = 0, length = sb.blockSize, seal } of structures(
    filesystemOn(device.medium.store),
  )) {
    const reseal = (store) => {
      const fs = filesystemOn(store);
      fs.change(block);
      const changes = unlessCorrupt(() => {
        seal(fs);
        return fs.takeChanges();
      });
      for (const [changed, bytes] of changes?.metadata ?? []) {
        if (changed < storedBlocks) store.write(offsetOf(changed), bytes);
        if (copies.has(changed)) log.sealCopy(store, copies.get(changed).at);
      }
    };
    yield { kind, offset: offsetOf(block) + at, length, reseal };
  }
  if (log) yield* log.places();
}
