export { type ErrorCode, FlashfsError } from './base/errors.js';
export { type BuildOptions, type BuildResult, buildImage } from './library/build.js';
export type { OpenOptions } from './library/detect.js';
export {
  type DumpOptions,
  type ExtractOptions,
  type Image,
  type ListOptions,
  openImage,
} from './library/image.js';
export type { FileExtent, Finding, ImageInfo, Structure } from './library/reports.js';
export type { Entry } from './vfs/entry.js';
