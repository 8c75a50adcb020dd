#!/bin/sh
# Usage: machine.sh WORK SOURCE ZIMG plain|systemd
#
# Runs a throwaway copy of this machine, in namespaces of its own, until standard input ends.
# There, SOURCE is /src, ZIMG is /built/zimg, WORK/srv is /srv, and the user "tester" may use FUSE.
# Prints the id of its first process, once that is running.
set -eu

work=$1 source=$2 zimg=$3 init=$4
root=$work/layers/root
cgroup=$work/layers/cgroup/zimg-test-${work##*/}

# Starts the machine in a control group of its own, which systemd takes over.
supervise() {
    mkdir "$work/layers"
    mount -t tmpfs tmpfs "$work/layers"
    mkdir "$work/layers/upper" "$work/layers/work" "$root" "${cgroup%/*}"
    mount -t cgroup2 cgroup2 "${cgroup%/*}"
    mkdir "$cgroup"
    STAGE=enter "$0" "$@" </dev/null &
    cat >/dev/null
    kill -KILL $! || :
    wait
    while grep -q 'populated 1' "$cgroup/cgroup.events"; do sleep 0.02; done
    find "$cgroup" -depth -type d -delete
}

make_devices() {
    mount -t tmpfs -o mode=755 tmpfs dev
    cp -a /dev/null /dev/zero /dev/random /dev/urandom /dev/fuse /dev/loop* dev
    chmod 666 dev/fuse
    ln -s /proc/self/fd dev/fd
}

make_root() {
    mount -t overlay -o "lowerdir=/,upperdir=$work/layers/upper,workdir=$work/layers/work" root "$root"
    cd "$root"
    mkdir -p src built srv old home/tester
    : >built/zimg
    mount --bind -o ro "$source" src
    mount --bind -o ro "$zimg" built/zimg
    mount --bind "$work/srv" srv
    mount -t proc proc proc
    mount --bind -o ro proc/sys proc/sys
    mount -t sysfs -o ro sysfs sys
    mount -t cgroup2 cgroup2 sys/fs/cgroup
    for folder in run tmp mnt; do mount -t tmpfs tmpfs $folder; done
    make_devices
    pivot_root . old
    umount -l /old
    mount --make-rshared /
    : >/etc/fstab
    : >/etc/fuse.conf
    echo 'tester:x:4242:4242::/home/tester:/bin/sh' >>/etc/passwd
    echo 'tester:x:4242:' >>/etc/group
    chown tester: /home/tester
    mkdir -m 700 /run/tester && chown tester: /run/tester
}

# Leaves systemd only empty targets, its journal, fstab, a user's manager and what is installed later.
boot_systemd() {
    rm -rf /etc/systemd/system /var/log/journal
    mkdir -p /etc/systemd/system/sysinit.target.wants /run/generators
    cd /etc/systemd/system
    for target in basic local-fs multi-user shutdown sockets sysinit umount; do
        printf '[Unit]\nDefaultDependencies=no\n' >$target.target
    done
    for unit in systemd-journald.service systemd-journald.socket systemd-journald-dev-log.socket; do
        cp /lib/systemd/system/$unit .
        ln -s ../$unit sysinit.target.wants
    done
    printf '[Journal]\nReadKMsg=no\nAudit=\n' >/etc/systemd/journald.conf
    cat >tester.service <<'END'
[Service]
Type=notify
User=tester
Delegate=yes
Environment=XDG_RUNTIME_DIR=/run/tester
ExecStart=/lib/systemd/systemd --user
END
    ln -s /lib/systemd/system-generators/systemd-fstab-generator /run/generators
    cd /
    exec setpriv --bounding-set -sys_module,-sys_time,-sys_boot,-sys_rawio env -i container=other \
        SYSTEMD_GENERATOR_PATH=/run/generators \
        SYSTEMD_UNIT_PATH=/etc/systemd/system:/run/systemd/generator:/usr/local/lib/systemd/system \
        /lib/systemd/systemd --system --unit=sysinit.target
}

case ${STAGE:-} in
    '') STAGE=supervise exec unshare --mount --cgroup "$0" "$@" ;;
    supervise) supervise "$@" ;;
    enter)
        echo 0 >"$cgroup/cgroup.procs"
        STAGE=init exec unshare --mount --pid --net --ipc --uts --cgroup --kill-child "$0" "$@"
        ;;
    init)
        # This /proc is still the outer one.
        read -r id _ </proc/self/stat
        make_root
        echo "$id"
        exec >/dev/null
        [ "$init" = plain ] || boot_systemd
        # Something must reap the daemons.
        while :; do sleep 3600; done
        ;;
esac
