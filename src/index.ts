export { type ErrorCode, FlashfsError } from './base/errors.js';
export { type BuildOptions, type BuildResult, buildImage } from './library/build.js';
export {
  type CustomFile,
  type CustomFormat,
  type CustomSource,
  registerFormat,
} from './library/custom/format.js';
export type { ImageOutput } from './library/destination.js';
export type { OpenOptions } from './library/detect.js';
export { type Difference, type DiffOptions, type DiffResult, diff } from './library/diff.js';
export {
  editImage,
  type RepairOptions,
  type RepairResult,
  repairImage,
  replayImage,
} from './library/edit.js';
export type { Changes, EditableImage, FileOptions, PutOptions } from './library/editable-image.js';
export type { Version } from './library/history.js';
export {
  type DumpOptions,
  type ExtractOptions,
  type Image,
  type ListOptions,
  openImage,
} from './library/image.js';
export type { BlockMap } from './library/map.js';
export type { FileExtent, Finding, ImageInfo, PendingStep, Structure } from './library/reports.js';
export { type SimulateOptions, type Simulation, simulate } from './library/simulate.js';
export type { EditOptions } from './library/transaction.js';
export type { GcReport, GcRequest } from './vfs/editor.js';
export type { Entry } from './vfs/entry.js';
export type { Target } from './vfs/target.js';
