const INDENT = '  ';
/** A longer array is turned into text this many items at a time. */
const ITEMS_PER_PIECE = 100;

/** JSON leaves some control characters as they are, and a terminal would obey them. */
export function jsonText(value: unknown, indent?: string): string {
  const spell = (character: string): string => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`;
  return JSON.stringify(value, undefined, indent).replace(
    /[\u007f-\u009f\u2028-\u202e\u2066-\u2069]/g,
    spell,
  );
}

/** The indented text of a value. A long array comes in pieces, since its text can take more memory than its items. */
export function* jsonPieces(value: unknown): Generator<string> {
  if (!Array.isArray(value) || value.length <= ITEMS_PER_PIECE) {
    yield jsonText(value, INDENT);
    return;
  }
  for (let at = 0; at < value.length; at += ITEMS_PER_PIECE) {
    const text = jsonText(value.slice(at, at + ITEMS_PER_PIECE), INDENT);
    yield (at === 0 ? '[' : ',') + text.slice('['.length, -'\n]'.length);
  }
  yield '\n]';
}
