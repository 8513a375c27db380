const DONT_CARE = 0xcac3;

/** The spans that fastboot leaves as they were when it flashes this Android sparse file. */
export function skippedSpans(file) {
  const spans = [];
  let start = 0;
  for (let at = file.readUInt16LE(8); at < file.length; at += file.readUInt32LE(at + 8)) {
    const end = start + file.readUInt32LE(at + 4) * file.readUInt32LE(12);
    if (file.readUInt16LE(at) === DONT_CARE) spans.push({ start, end });
    start = end;
  }
  return spans;
}
