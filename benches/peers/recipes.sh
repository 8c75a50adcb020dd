#!/bin/bash
# recipes.sh KIND FROM TO: writes a source or an image. Efforts are low, since they change the time
# of packing far more than that of reading.
set -euo pipefail
from=$2 to=$3

# shellcheck disable=SC2016 # The inner shell expands these.
copies() {
    mkdir "$to"
    (cd "$to" && seq -f 'game-%.0f.chd' "$1" | xargs -n 500 sh -c 'tee "$@" <"$0"' "$from")
}

# An ISO that holds so much of a file.
track() {
    head -c "$1" "$from" >"$to.data"
    genisoimage -quiet -R -graft-points -o "$to" "data=$to.data"
    rm "$to.data"
}

case $1 in
# Sources. Their folder exists already.
eighths) split -n 8 "$from/large" "$to/x" ;;
half) tail -c 256M "$from/large" >"$to/half" ;;
halves) for _ in {1..10}; do cat "$from/half"; done >"$to/halves" ;;
trees) for n in {1..10}; do cp -a "$from" "$to/$n"; done ;;
python)
    # The times are kept, or Python would compile each module again.
    library=$(/usr/bin/python3 -Ic 'import os; print(os.path.dirname(os.__file__))')
    tar -ch --hard-dereference --exclude='config-*' -C / "${library#/}" | tar -x -C "$to"
    ;;
track) track 128M ;;
small-track) track 32K ;;
sound)
    sox -R -n -t raw -r 44100 -c 2 -b 16 -e signed -L "$to" \
        synth 180 brownnoise brownnoise synth 180 sine mix 220-880 sine mix 330-660 vol 0.3
    ;;

# Images of a folder.
lz4) mkfs.erofs -zlz4 "$to" "$from" ;;
zstd) mkfs.erofs -zzstd -C65536 "$to" "$from" ;;
lzma) mkfs.erofs -zlzma,level=0,dictsize=8388608 -C1048576 -Eall-fragments "$to" "$from" ;;
zisofs) xorriso -outdev "$to" -zisofs level=1 -map "$from" / -set_filter_r --zisofs / -- ;;
iso) genisoimage -quiet -R -o "$to" "$from" ;;
zstd.sqfs) mksquashfs "$from" "$to" -quiet -no-duplicates -comp zstd -Xcompression-level 1 ;;
xz.sqfs) mksquashfs "$from" "$to" -quiet -no-duplicates -comp xz ;;
ext4)
    files=$(find "$from" | wc -l) kib=$(du -sk "$from" | cut -f1)
    mke2fs -q -t ext4 -b 4096 -m 0 -N $((files + 1000)) -d "$from" "$to" $((kib * 11 / 10 + 65536))k
    # The source has no such folder, and an ordinary user could not enter it.
    debugfs -w -R 'rmdir lost+found' "$to"
    ;;
wdf) wit copy --raw --wdf2 "$from"/* "$to" ;;
qcow2) qemu-img convert -c -f raw -O qcow2 "$from"/* "$to" ;;
gz) pigz -1 -c "$from"/* >"$to" ;;
chd) chdman createcd -i "$from"/*.cue -o "$to" ;;
plain) cp -al "$from" "$to" ;;

# Images of a file.
xz | ext4.xz) xz -c -T0 --block-size=24MiB --lzma2=preset=0,dict=8MiB "$from" >"$to" ;;
ten.xz) for _ in {1..10}; do cat "$from"; done >"$to" ;;
lz4.iso) genisoimage -quiet -R -graft-points -o "$to" "inner=$from" ;;
library) mkdir "$to" && ln "$from" "$to" ;;
1000) copies 1000 ;;
10000) copies 10000 ;;
*) echo "no recipe for $1" >&2 && exit 1 ;;
esac
