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

# Unpacks Debian 13's erofs-utils into target/, since Debian 12's lacks erofsfuse, zstd and
# fragments. Its programs run with that release's own C library.
need_new_erofs_utils() {
    local home=$PWD/target/erofs-utils loader program
    [[ -x $home/bin/erofsfuse ]] && return
    need_packages mmdebstrap
    echo "Unpacking erofs-utils of Debian 13 into target/erofs-utils"
    as_root rm -rf "$home"
    mkdir -p "$home/bin"
    # apt downloads as a user of its own, who may have no way into the project's folder.
    local unpacked
    unpacked=$(mktemp -d)
    as_root mmdebstrap --quiet --variant=extract --include=erofs-utils,erofsfuse trixie "$unpacked"
    as_root cp -R "$unpacked/usr" "$home/usr"
    as_root chown -R "$(id -u):$(id -g)" "$home"
    as_root rm -rf "$unpacked"
    loader=$(cd "$home" && find usr/lib/*-linux-* -maxdepth 1 -name 'ld-linux*' | head -n 1)
    for program in mkfs.erofs dump.erofs fsck.erofs erofsfuse; do
        cat >"$home/bin/$program" <<EOF
#!/bin/sh
home=\${0%/*}/..
exec "\$home/$loader" --library-path "\$home/${loader%/*}" "\$home/usr/bin/$program" "\$@"
EOF
        chmod +x "$home/bin/$program"
    done
}
