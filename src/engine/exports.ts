// What both entries, `flashfs` and `flashfs/engine`, export.
export { type ErrorCode, FlashfsError } from '../base/errors.js';
export type { GcReport, GcRequest } from '../vfs/contract/editor.js';
export type { Target } from '../vfs/contract/target.js';
export type { Entry } from '../vfs/tree/entry.js';
export type { AssembleResult } from './assemble/assemble.js';
export type { EnvironmentOptions } from './boot/choose-environment.js';
export type { Environment } from './boot/environment.js';
export type { BuildResult } from './build/build.js';
export type { PartitionInfo, Partitions } from './chip/report.js';
export { type CustomFile, type CustomFormat, type CustomSource, registerFormat } from './custom/format.js';
export type { Difference, DiffResult } from './diff.js';
export type { RepairResult } from './edit/edit.js';
export type { Changes, FileOptions } from './edit/editable-image.js';
export type { Version } from './history.js';
export type { DumpOptions, ExtractOptions, ListOptions } from './image.js';
export type { BlockMap } from './map.js';
export type { FileExtent, Finding, ImageInfo, PendingStep, Structure } from './reports.js';
export type { Simulation } from './simulator/simulate.js';
