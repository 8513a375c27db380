import './host.js';

export { type ErrorCode, FlashfsError } from '../base/errors.js';
export { type BuildOptions, type BuildResult, buildImage } from '../engine/build/build.js';
export {
  type CustomFile,
  type CustomFormat,
  type CustomSource,
  registerFormat,
} from '../engine/custom/format.js';
export { type Difference, type DiffOptions, type DiffResult, diff } from '../engine/diff.js';
export {
  editImage,
  type RepairOptions,
  type RepairResult,
  repairImage,
  replayImage,
} from '../engine/edit/edit.js';
export type { Changes, EditableImage, FileOptions, PutOptions } from '../engine/edit/editable-image.js';
export type { EditOptions } from '../engine/edit/transaction.js';
export type { Version } from '../engine/history.js';
export {
  type DumpOptions,
  type ExtractOptions,
  type Image,
  type ListOptions,
  openImage,
} from '../engine/image.js';
export type { BlockMap } from '../engine/map.js';
export type { OpenOptions } from '../engine/open/detect.js';
export type { FileExtent, Finding, ImageInfo, PendingStep, Structure } from '../engine/reports.js';
export { type SimulateOptions, type Simulation, simulate } from '../engine/simulator/simulate.js';
export type { GcReport, GcRequest } from '../vfs/contract/editor.js';
export type { Target } from '../vfs/contract/target.js';
export type { Entry } from '../vfs/tree/entry.js';
export type { ImageOutput } from './image/destination.js';
