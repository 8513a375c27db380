import type { JSX } from 'preact';
import { Button, FileButton } from '../components/basics.js';

async function sampleFile(base64: string): Promise<File> {
  const packed = new Blob([Uint8Array.from(atob(base64), (character) => character.charCodeAt(0))]);
  const unpacked = packed.stream().pipeThrough(new DecompressionStream('gzip'));
  return new File([await new Response(unpacked).arrayBuffer()], 'sample.bin');
}

export function Welcome({
  sample,
  version,
  onOpen,
}: {
  sample: string;
  version: string;
  onOpen(file: File): void;
}): JSX.Element {
  return (
    <div class="welcome">
      <div class="card drop">
        <h1>Drop a flash dump here</h1>
        <p>See its partitions, files, blocks and deleted versions. Check it, compare it, or change a copy.</p>
        <div class="actions">
          <FileButton isPrimary onFiles={([file]) => onOpen(file)}>
            Choose a file
          </FileButton>
          <Button onClick={() => sampleFile(sample).then(onOpen)}>Try a sample chip</Button>
        </div>
        <p class="faint">
          Nothing is uploaded: this page is not allowed to use the network. Your file is only read.
        </p>
      </div>
      <p class="faint">
        JFFS2, YAFFS, UBI and UBIFS, F2FS, SquashFS, ext2 to ext4 and JFFS. One partition or a whole chip, raw
        NAND too, plain or compressed. flashfs {version}
      </p>
    </div>
  );
}
