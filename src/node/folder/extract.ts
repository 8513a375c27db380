import { closeSync, linkSync, openSync, rmSync, symlinkSync, unlinkSync } from 'node:fs';
import { FlashfsError } from '../../base/errors.js';
import { type ByteString, printable, toText } from '../../base/names.js';
import type { Report } from '../../vfs/contract/finding.js';
import { joinPath, ROOT_PATH } from '../../vfs/posix/path.js';
import { readTreeAhead } from '../../vfs/tree/read-ahead.js';
import { sortedNames, type TreeNode } from '../../vfs/tree/tree.js';
import { toBuffer } from '../buffers.js';
import type { FileIdentity } from '../file-identity.js';
import { interruptible, onInterrupt } from '../process/interrupt.js';
import { reasonOf, systemError } from '../system-error.js';
import { AttributeRestorer } from './attributes.js';
import { type Destination, openDestination } from './destination.js';
import { FileQueue } from './file-queue.js';
import { PRIVATE_FILE } from './file-ring.js';
import { asRefusal, Refusal } from './refusal.js';
import { withSpecialFile } from './special-file.js';
import type { TargetFolder } from './target-folder.js';
import { ContentWriter } from './write-content.js';
import type { Extracted } from './write-xattrs.js';

export interface ExtractOptions {
  xattrs: boolean;
  /** The files that the tree is read from, which no entry may replace. */
  inputs?: readonly FileIdentity[];
  report: Report;
}

/** An entry that is still to be written into `folder`. */
interface Job {
  folder: TargetFolder;
  name: ByteString;
  path: ByteString;
  node: TreeNode;
  /** It makes no difference whether it is made before or after its neighbours. */
  isIndependent: boolean;
}

/** The entry that a job writes. The other thread may hand it back, and the job is then done again. */
interface StartedJob extends Extracted {
  job: Job;
}

const isPossibleTarget = (target?: ByteString): target is ByteString => !!target && !target.includes('\0');

/** Whether a host that ignores case or Unicode's forms might take two of these names for one. The first must then win. */
function mayCollide(names: readonly ByteString[]): boolean {
  return new Set(names.map((name) => toText(name).normalize().toLowerCase())).size < names.length;
}

/** Writes the tree into `destination` and changes nothing outside it. `TargetFolder` explains what ensures that. */
export function extractTree(root: TreeNode, destination: string, options: ExtractOptions): void {
  if (root.type !== 'dir') throw new FlashfsError('not-directory', 'the root of the tree is not a directory');
  const opened = openDestination(destination, options.inputs ?? []);
  const extraction = new Extraction(opened.folder.hostPath, options);
  // In a folder that was there before, whole files stay, since they may have replaced others.
  const discard = (): void => {
    extraction.queue.stop();
    const partial = opened.created ? toBuffer(opened.folder.hostPath) : extraction.unfinished;
    try {
      if (partial) rmSync(partial, { recursive: opened.created, force: true });
    } catch {
      // What stopped the extraction is the thing to report.
    }
  };
  const stopReadingAhead = readTreeAhead(root);
  const forget = onInterrupt(discard);
  try {
    interruptible(() => extraction.run(root, opened));
  } catch (error) {
    discard();
    throw error;
  } finally {
    extraction.queue.stop();
    forget();
    stopReadingAhead();
    opened.release();
  }
}

class Extraction {
  /** The file that is being written. */
  unfinished?: Buffer;
  readonly queue = new FileQueue<StartedJob>({
    written: (entry) => {
      this.queued.delete(entry.node);
      this.attributes.noteRestored(entry);
      this.firstPaths.set(entry.node, entry.hostPath);
    },
    handedBack: ({ job }) => {
      this.queued.delete(job.node);
      this.attempt({ ...job, isIndependent: false });
    },
  });
  private readonly destination: ByteString;
  private readonly report: Report;
  private readonly attributes: AttributeRestorer;
  private readonly content = new ContentWriter();
  private readonly firstPaths = new Map<TreeNode, ByteString>();
  /** The files that the queue has taken, and not yet told of. */
  private readonly queued = new Set<TreeNode>();
  private readonly pending: Job[] = [];

  constructor(destination: ByteString, { xattrs, report }: ExtractOptions) {
    this.destination = destination;
    this.report = report;
    this.attributes = new AttributeRestorer(xattrs, report);
  }

  run(root: TreeNode, { folder, created }: Destination): void {
    if (created) this.attributes.restore({ node: root, path: ROOT_PATH, hostPath: folder.hostPath });
    this.addChildren(root, ROOT_PATH, folder);
    for (let job = this.pending.pop(); job; job = this.pending.pop()) {
      // A hard link needs the file to be there.
      if (this.queued.has(job.node)) this.queue.drain();
      else this.queue.settle();
      this.attempt(job);
    }
    this.queue.drain();
    this.attributes.finish();
  }

  private addChildren(directory: TreeNode, path: ByteString, folder: TargetFolder): void {
    const names = sortedNames(directory);
    const isIndependent = folder.isNew && !mayCollide(names);
    for (let name = names.pop(); name !== undefined; name = names.pop()) {
      const node = directory.children?.get(name) as TreeNode;
      this.pending.push({ folder, name, path: joinPath(path, name), node, isIndependent });
    }
  }

  private attempt(job: Job): void {
    try {
      this.write(job);
    } catch (error) {
      const refusal = asRefusal(error);
      if (!refusal) throw systemError(error, `write ${printable(joinPath(job.folder.hostPath, job.name))}`);
      this.report(refusal.findingAt(job.path));
    }
  }

  private write(job: Job): void {
    const { folder, name, path, node } = job;
    const entry: StartedJob = { node, path, hostPath: folder.pathOf(name), job };
    if (node.type === 'dir') {
      this.addChildren(node, path, folder.placeFolder(name));
      this.attributes.restore(entry);
    } else if (!this.linkToFirst(job)) {
      if (job.isIndependent && this.handOver(entry)) return;
      if (node.type === 'file') {
        folder.place(name, (hostPath) => this.createFile(hostPath, entry));
      } else {
        this.placeWithoutContent(job);
        this.attributes.restore(entry);
      }
      this.firstPaths.set(node, entry.hostPath);
    }
  }

  /** Returns whether the other thread has taken the file. */
  private handOver(entry: StartedJob): boolean {
    const { node } = entry;
    const isPlain = node.type === 'file' || (node.type === 'symlink' && isPossibleTarget(node.target));
    const attributes = isPlain && this.attributes.plainAttributes(entry);
    if (!attributes || !this.queue.add(entry, attributes)) return false;
    this.queued.add(node);
    return true;
  }

  /** Returns false if the node has yet to be written, or must be written again. */
  private linkToFirst({ folder, name, path, node }: Job): boolean {
    const first = this.firstPaths.get(node);
    if (first === undefined) return false;
    // Elsewhere link() follows the symlink, which may point out of the destination.
    let reason = 'the host cannot link to a symlink';
    if (node.type !== 'symlink' || process.platform === 'linux') {
      try {
        folder.place(name, (hostPath) => linkSync(toBuffer(first), hostPath));
        return true;
      } catch (error) {
        if (asRefusal(error)?.code !== 'entry-refused') throw error;
        reason = reasonOf(error);
      }
    }
    const message = `copying instead of making a hard link: ${reason}`;
    this.report({ code: 'link-copied', severity: 'warning', message, paths: [path] });
    return false;
  }

  private createFile(hostPath: Buffer, entry: Extracted): void {
    const fd = openSync(hostPath, 'wx', PRIVATE_FILE);
    this.unfinished = hostPath;
    try {
      this.content.write(fd, entry.node);
      this.attributes.restore(entry, fd);
    } catch (error) {
      closeSync(fd);
      unlinkSync(hostPath);
      throw error;
    } finally {
      this.unfinished = undefined;
    }
    closeSync(fd);
  }

  private placeWithoutContent({ folder, name, node }: Job): void {
    const { type, target } = node;
    // A socket holds nothing, and is of use only to the program that made it.
    if (type === 'socket') throw new Refusal('socket-skipped', 'a socket cannot be extracted', 'warning');
    if (type !== 'symlink') {
      withSpecialFile(node, this.destination, (staged) =>
        folder.place(name, (path) => linkSync(staged, path)),
      );
    } else if (!isPossibleTarget(target)) {
      throw new Refusal('symlink-skipped', 'its target is empty or holds a NUL');
    } else {
      folder.place(name, (path) => symlinkSync(toBuffer(target), path));
    }
  }
}
