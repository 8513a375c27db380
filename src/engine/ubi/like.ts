// The volumes that `mkfs --like` takes over from a UBI, beside the one that it builds anew.
import { type ByteString, printable } from '../../base/names.js';
import { sum } from '../../base/numbers.js';
import { verifyVolume } from '../../mtd/ubi/inspect/check.js';
import { VOLUME_FLAG } from '../../mtd/ubi/layout.js';
import type { UbiVolume } from '../../mtd/ubi/volume.js';
import { writtenBytes } from '../../mtd/ubi/volume-bytes.js';
import type { UbiPlan } from '../../mtd/ubi/write/format.js';
import type { BuildContext } from '../../vfs/contract/format.js';

export interface KeptVolumes {
  /** The volume that is replaced. */
  own: UbiVolume;
  others: UbiPlan['volumes'];
  /** How many LEBs the others reserve. */
  otherLebs: number;
}

interface NewUbi {
  name: ByteString;
  lebSize: number;
  writeSize: number;
}

function copyOfVolume(volume: UbiVolume): UbiPlan['volumes'][number] {
  const { id, name, type, autoresize, lebSize } = volume;
  const { reservedLebs, alignment, flags } = volume.record;
  const skipCheck = type === 'static' && (flags & VOLUME_FLAG.skipCheck) !== 0;
  const size = reservedLebs * lebSize;
  return { id, name, type, alignment, autoresize, skipCheck, size, contents: writtenBytes(volume) };
}

function whyNotKept(
  own: UbiVolume,
  others: UbiVolume[],
  { name, lebSize, writeSize }: NewUbi,
): string | undefined {
  if (own.ubi.io.lebSize !== lebSize || own.writeSize !== writeSize)
    return 'its LEBs or pages have another size';
  if (others.some((other) => other.name === name)) return "one of them has the new volume's name";
  for (const other of others) verifyVolume(other);
  // A copy would give damaged bytes a new CRC and ECC.
  const damage = own.ubi
    .findings()
    .find(({ severity, volumeId }) => severity === 'error' && volumeId !== own.id);
  return damage && `${damage.message} [${damage.code}]`;
}

/** Undefined if there are no other volumes, or they cannot be kept. The user is told which are, and which are not. */
export function keepVolumes({ like, report }: BuildContext, target: NewUbi): KeptVolumes | undefined {
  const own = like?.ubiVolume?.();
  const others = own?.ubi.volumes.filter((each) => each !== own) ?? [];
  if (!own || others.length === 0) return undefined;
  const names = others.map(({ name }) => printable(name)).join(', ');
  const reason = whyNotKept(own, others, target);
  if (reason) {
    const advice = "save them with 'extract --all', and add them with 'volume create'";
    const message = `the new image lacks the volumes ${names} of the --like image, since ${reason}; ${advice}`;
    report({ code: 'setting-dropped', severity: 'warning', message });
    return undefined;
  }
  // A dump's other volumes may hold private data, so copying them is worth a warning.
  const message = `the new image also has these volumes of the --like image, with their contents: ${names}`;
  report({ code: 'volumes-kept', severity: 'warning', message });
  return {
    own,
    others: others.map(copyOfVolume),
    otherLebs: sum(others, ({ record }) => record.reservedLebs),
  };
}
