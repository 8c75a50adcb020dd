# shellcheck shell=bash
# What the scripts share. Sourcing it changes to the project's root.

cd "$(dirname "${BASH_SOURCE[0]}")/.." || exit
# Debian keeps some tools where an ordinary user's PATH does not look.
PATH=$PATH:/usr/sbin:/sbin:/usr/games

as_root() {
    if ((EUID == 0)); then "$@"; else sudo "$@"; fi
}

# Installs those of the named Debian packages that are missing.
need_packages() {
    local package missing=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    echo "Installing: ${missing[*]}"
    as_root apt-get update -qq
    as_root env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}"
}

# The codecs are C libraries, built from their crates.
need_build_tools() {
    command -v cargo >/dev/null || { echo "Install Rust first: https://rustup.rs" >&2; exit 1; }
    need_packages gcc libc6-dev
}

# need_debian_13 FOLDER PACKAGE,... PROGRAM...
# Unpacks packages of Debian 13 into FOLDER, unless FOLDER/bin has all the programs already. Those
# run with that release's own C library.
need_debian_13() {
    local home=$1 packages=$2 loader libraries program unpacked missing=()
    shift 2
    for program; do
        [[ -x $home/bin/$program ]] || missing+=("$program")
    done
    ((${#missing[@]})) || return 0
    need_packages mmdebstrap
    echo "Unpacking $packages of Debian 13 into $home" >&2
    as_root rm -rf "$home"
    mkdir -p "$home/bin"
    # apt downloads as a user of its own, who may have no way into the project's folder.
    unpacked=$(mktemp -d)
    as_root mmdebstrap --quiet --variant=extract --include="$packages" trixie "$unpacked"
    as_root mv "$unpacked/usr" "$home/usr"
    as_root chown -R "$(id -u):$(id -g)" "$home"
    as_root rm -rf "$unpacked"
    loader=$(cd "$home" && find usr/lib/*-linux-* -maxdepth 1 -name 'ld-linux*' | head -n 1)
    # chdman links to SDL, and so to a library that PulseAudio keeps in a folder of its own.
    libraries="\$home/${loader%/*}:\$home/${loader%/*}/pulseaudio"
    for program; do
        cat >"$home/bin/$program" <<EOF
#!/bin/sh
home=\${0%/*}/..
exec "\$home/$loader" --library-path "$libraries" "\$home/usr/bin/$program" "\$@"
EOF
        chmod +x "$home/bin/$program"
    done
}

# Debian 12's erofs-utils lacks erofsfuse, zstd and fragments.
need_new_erofs_utils() {
    need_debian_13 "$PWD/target/erofs-utils" erofs-utils,erofsfuse \
        mkfs.erofs dump.erofs fsck.erofs erofsfuse
}
