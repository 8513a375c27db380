# Run by make.sh in the virtual machine. Fills each disk, and lists it with the keys and without them.
set -e
modprobe f2fs
modprobe ext4
modprobe mtdram total_size=4096 erase_size=64
modprobe ubi mtd=0
modprobe ubifs
ubimkvol /dev/ubi0 -N sample -m >/dev/null

# Name, policy version, key, v1 descriptor, mode for contents, mode for names, flags.
policies() {
  cat <<END
v1-xts 1 a $(cat a.descriptor) 1 4 0
v1-any-descriptor 1 b 0123456789abcdef 1 4 2
v1-essiv 1 a $(cat a.descriptor) 5 6 1
v1-adiantum 1 a $(cat a.descriptor) 9 9 4
v2-xts 2 c - 1 4 3
v2-essiv 2 d - 5 6 0
v2-adiantum-folded 2 c - 9 9 5
v2-lblk64-folded 2 a - 1 4 10
v2-lblk32 2 a - 1 4 16
END
}

fill() {
  seq 1 1200 >text
  printf x >"Straße.TXT"
  : >empty
  printf end | dd of=sparse bs=1 seek=5000000 2>/dev/null
  mkdir Sub
  ln text Sub/hard
  mkfifo fifo
  ln -s text link
  ln -s "$(printf 'far/%.0s' $(seq 50))" long-link
  for length in 15 16 17 33 149 150 255; do : >"$(printf 'n%.0s' $(seq $length))"; done
  mkdir "$(printf 'n%.0s' $(seq 254))d"
}

for disk in vda:f2fs vdb:ext4 vdc:ext4-unindexed ubi0_0:ubifs; do
  name=${disk#*:}
  mount -t "${name%-*}" "/dev/${disk%:*}" /mnt
  policies | while read -r folder version key descriptor contents names flags; do
    case $name:$folder in
    ext4-unindexed:v1-xts | ext4-unindexed:v2-lblk64-folded) ;;
    ext4-unindexed:* | ubifs:*-folded | ubifs:*-lblk32) continue ;;
    esac
    mkdir "/mnt/$folder"
    case $folder in *-folded) fsctl flag "/mnt/$folder" 40000000 ;; esac
    fsctl encrypt "/mnt/$folder" "$version" "$(cat $key.key)" "$descriptor" "$contents" "$names" "$flags"
    (cd "/mnt/$folder" && fill)
  done
  if [ "$name" = f2fs ]; then
    mkdir /mnt/v2-xts/packed
    fsctl flag /mnt/v2-xts/packed 4
    yes compressed | head -c 70000 >/mnt/v2-xts/packed/file
    seq 1 1500 >/mnt/v2-xts/verity
    fsctl verity /mnt/v2-xts/verity
    seq 1 100 >/mnt/v2-xts/Sub/deleted
    sync
    rm /mnt/v2-xts/Sub/deleted
  fi
  manifest /mnt >"$name.json"
  umount /mnt
  mount -t "${name%-*}" -o ro "/dev/${disk%:*}" /mnt
  (cd /mnt && find . -mindepth 1 | while read -r path; do echo "${path#.} $(readlink "$path")"; done) >"$name.no-key"
  umount /mnt
done
cat /dev/ubi0_0 >ubifs.img
