export { type ErrorCode, FlashfsError } from '../base/errors.js';
export { type BuildOptions, type BuildResult, buildImage } from '../engine/build.js';
export {
  type CustomFile,
  type CustomFormat,
  type CustomSource,
  registerFormat,
} from '../engine/custom/format.js';
export type { ImageOutput } from '../engine/destination.js';
export type { OpenOptions } from '../engine/detect.js';
export { type Difference, type DiffOptions, type DiffResult, diff } from '../engine/diff.js';
export {
  editImage,
  type RepairOptions,
  type RepairResult,
  repairImage,
  replayImage,
} from '../engine/edit.js';
export type { Changes, EditableImage, FileOptions, PutOptions } from '../engine/editable-image.js';
export type { Version } from '../engine/history.js';
export {
  type DumpOptions,
  type ExtractOptions,
  type Image,
  type ListOptions,
  openImage,
} from '../engine/image.js';
export type { BlockMap } from '../engine/map.js';
export type { FileExtent, Finding, ImageInfo, PendingStep, Structure } from '../engine/reports.js';
export { type SimulateOptions, type Simulation, simulate } from '../engine/simulate.js';
export type { EditOptions } from '../engine/transaction.js';
export type { GcReport, GcRequest } from '../vfs/contract/editor.js';
export type { Target } from '../vfs/contract/target.js';
export type { Entry } from '../vfs/tree/entry.js';
