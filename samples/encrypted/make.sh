#!/usr/bin/env bash
# Has Linux make the encrypted samples again, with the keys in this folder. Needs what test/judges/tools/linux-vm needs.
set -euo pipefail
here=$(dirname "$(readlink -f "$0")")
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
cp "$here"/*.key .
python3 -c 'from hashlib import sha512 as h; print(h(h(bytes.fromhex(input())).digest()).hexdigest()[:16])' <a.key >a.descriptor

truncate -s 64M f2fs.img
mkfs.f2fs -q -O encrypt,extra_attr,inode_checksum,compression,verity,casefold -C utf8 f2fs.img
mkfs.ext4 -q -b 1024 -O encrypt,casefold,stable_inodes,inline_data,^has_journal ext4.img 4M
mkfs.ext4 -q -b 2048 -I 128 -O encrypt,casefold,stable_inodes,^dir_index,^has_journal ext4-unindexed.img 4M
"$here/../../test/judges/tools/linux-vm" . "$here/guest.sh" f2fs.img ext4.img ext4-unindexed.img

for name in f2fs ext4 ext4-unindexed ubifs; do
  for kind in img json no-key; do gzip -9n <"$name.$kind" >"$here/$name.$kind.gz"; done
done
