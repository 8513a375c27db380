// The package declares types only for its CRC-32, and its CRC-32C has the same functions.
declare module 'crc-32/crc32c.js' {
  import CRC32 from 'crc-32';
  export default CRC32;
}
