// The module itself is written by scripts/build-kernels.js.

/** For each kernels/NAME.ts, its WebAssembly as Base64. */
export declare const BINARIES: Readonly<Record<string, string>>;
