import { isFilled } from '../../../../base/bytes.js';
import { hasCode } from '../../../../base/errors.js';
import { alignDown, type Range, sum } from '../../../../base/numbers.js';
import { COMPRESSION, FILE_PAGE, INODE, MIN_SPLIT_DATA, SUMMARY_RECORD } from '../../layout.js';
import type { Model } from '../../read/model.js';
import type { Reader } from '../../read/read.js';
import { holePayload, withPadding } from '../../structures/encode.js';
import type { Inode } from '../../structures/inode.js';
import { type InodeNode, type Item, type Node, padded } from '../../structures/nodes.js';
import type { Appender } from '../appender.js';
import type { Log } from '../log.js';

/**
 * Writes live nodes again at the head of the log, so that their block can be erased.
 *
 * Most nodes are copied byte for byte. A data node is instead replaced by a newer version where that saves space: when
 * part of it is overwritten, when it can be merged with the other fragments of its page, or when splitting it fills
 * the rest of the open block. Splitting aside, a replacement is never larger than the nodes that it makes dead.
 */
export class Mover {
  private readonly model: Model;
  private readonly log: Log;
  private readonly reader: Reader;
  private readonly appender: Appender;

  /** `appender` must not collect garbage itself. */
  constructor(model: Model, log: Log, reader: Reader, appender: Appender) {
    this.model = model;
    this.log = log;
    this.reader = reader;
    this.appender = appender;
  }

  /** With `merge`, a data node is joined with the rest of its page. That needs more room now, and saves some later. */
  move(item: Item, merge: boolean): void {
    if (!item.live || item.kind === 'damage') return;
    if (item.kind === 'inode') this.rewrite(item, merge);
    if (item.live) this.copy(item);
  }

  /** A copy keeps its version, so it means exactly what the original did. */
  private copy(node: Node): void {
    const bytes = withPadding(this.reader.bytesOf(node));
    const from = this.model.blockOf(node);
    const { offset } = node;
    try {
      this.log.append({ node, bytes });
    } finally {
      // Appending gives the node its new offset, even if a later step fails.
      if (node.offset !== offset) from.liveBytes -= bytes.length;
    }
  }

  /** Replaces a data node by newer ones where that saves space. */
  private rewrite(node: InodeNode, merge: boolean): void {
    if (node.visible === 0 || node.compr === COMPRESSION.zero) return;
    const inode = this.model.inode(node.ino);
    const page = alignDown(node.start, FILE_PAGE);
    const fragments = [...inode.fragments.within(node.start, node.start + node.dsize)].filter(
      ({ value }) => value === node,
    );
    const span = { start: fragments[0].start, end: fragments[fragments.length - 1].end };
    if (span.end > page + FILE_PAGE) return;

    const wholePage = { start: page, end: Math.min(page + FILE_PAGE, inode.state.isize) };
    const hasNeighbours = wholePage.end - wholePage.start > node.visible;
    if (merge && hasNeighbours && this.replace(inode, wholePage, 0)) return;
    // Splitting costs a header, but uses the rest of a block that would be wasted.
    const room = this.log.room(SUMMARY_RECORD.inode.size);
    const shouldSplit = room < padded(node.length) && room >= 2 * (INODE.size + MIN_SPLIT_DATA);
    if (node.visible < node.dsize || shouldSplit) this.replace(inode, span, shouldSplit ? room / 2 : 0, node);
  }

  /**
   * Writes a range of the file as new nodes. Returns false, and writes nothing, if they would be more than `allowance`
   * bytes larger than the nodes that they make dead. With `only`, no other node counts as made dead.
   */
  private replace(inode: Inode, span: Range, allowance: number, only?: InodeNode): boolean {
    const visibleBytes = new Map<InodeNode, number>();
    for (const { start, end, value } of inode.fragments.within(span.start, span.end)) {
      visibleBytes.set(value, (visibleBytes.get(value) ?? 0) + end - start);
    }
    const killed = only
      ? [only]
      : [...visibleBytes].filter(([node, bytes]) => bytes === node.visible).map(([node]) => node);
    const bytes = this.contentOf(inode, span, [...visibleBytes.keys()]);
    if (!bytes) return false;
    const payload = isFilled(bytes, 0) ? holePayload(bytes.length) : this.appender.compress(bytes);
    const freed = sum(killed, ({ length }) => padded(length));
    if (padded(INODE.size + payload.stored.length) > freed + allowance) return false;
    if (payload.compr === COMPRESSION.zero) this.appender.inode(inode, {}, payload, span.start);
    else this.appender.page(inode, span.start, bytes, {}, payload);
    return true;
  }

  /** Undefined if any of it cannot be decompressed: such nodes are only ever copied. */
  private contentOf(inode: Inode, span: Range, nodes: InodeNode[]): Uint8Array | undefined {
    const bytes = new Uint8Array(span.end - span.start);
    try {
      for (const chunk of this.reader.content(inode, span)) bytes.set(chunk.bytes, chunk.offset - span.start);
    } catch (error) {
      if (!hasCode(error, 'unsupported')) throw error;
      return undefined;
    }
    return nodes.some((node) => this.reader.undecodable.has(node)) ? undefined : bytes;
  }
}
