// Classes that both Node and browsers have. A program that is compiled with the types of neither must still compile
// against ours, so each of these is `never` there.
type InstanceOfGlobal<Name extends string> =
  typeof globalThis extends Record<Name, { prototype: infer Instance }> ? Instance : never;

export type WebUrl = InstanceOfGlobal<'URL'>;
export type WebBlob = InstanceOfGlobal<'Blob'>;
export type WebAbortSignal = InstanceOfGlobal<'AbortSignal'>;

/** An object literal, as opposed to an array or an instance of a class. It may come from another realm. */
export function isPlainObject(value: unknown): value is Record<string, unknown> {
  if (typeof value !== 'object' || value === null) return false;
  const prototype = Object.getPrototypeOf(value);
  return prototype === null || Object.getPrototypeOf(prototype) === null;
}

/** Also one from another realm, as under Jest. */
export function isArrayBuffer(value: unknown): value is ArrayBuffer {
  return Object.prototype.toString.call(value) === '[object ArrayBuffer]';
}
