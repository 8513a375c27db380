const EDGES = [0, 1, 2, 3, 4, 0x7f, 0x80, 0xff, 0x100, 0xfff, 0x1000, 0x7fff, 0x8000, 0xffff, 0x10000];
const LARGE = [0x7fffffff, 0x80000000, 0xfffffff0, 0xfffffffe, 0xffffffff, 0x1000000, 0x40000000];

/** Most fields lie near a structure's start or end, and most others near bytes that are in use. */
function pickPlace(bytes, random) {
  const near = random.below(Math.min(bytes.length, random.pick([16, 64, 128, 512])));
  const choice = random.below(8);
  if (choice < 4) return near;
  if (choice === 4) return bytes.length - 1 - near;
  let at = random.below(bytes.length);
  for (let tries = 0; tries < 50 && (bytes[at] === 0 || bytes[at] === 0xff); tries++)
    at = random.below(bytes.length);
  return at;
}

function changeField(bytes, at, random) {
  const width = random.pick([1, 2, 4, 4, 4]);
  const [start, last] = [at - (at % width), bytes.length - width];
  if (start > last) return;
  const order = random.pick(['LE', 'LE', 'BE']);
  const read = (place) => bytes[`readUInt${order}`](place, width);
  const other = pickPlace(bytes, random);
  const value = random.pick([
    () => random.pick(EDGES),
    () => random.pick(LARGE),
    () => read(start) + random.pick([-2, -1, 1, 2, 4]),
    // Small numbers and the values of other fields make structures refer to one another.
    () => random.below(40),
    () => read(Math.min(other - (other % width), last)),
  ])();
  bytes[`writeUInt${order}`]((value >>> 0) % 256 ** width, start, width);
}

/** Changes a few places of a Buffer. */
export function mutate(bytes, random) {
  for (let count = random.pick([1, 1, 1, 2, 3, 6]); count > 0 && bytes.length > 0; count--) {
    const at = pickPlace(bytes, random);
    const span = bytes.subarray(at, at + 1 + random.below(32));
    const choice = random.below(10);
    if (choice < 6) changeField(bytes, at, random);
    else if (choice < 8) bytes[at] ^= 1 << random.below(8);
    else if (choice < 9) span.set(random.bytes(span.length));
    else span.fill(random.pick([0, 0xff]));
  }
  return bytes;
}
