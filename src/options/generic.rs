//! The options that mount(8) has for every filesystem, and what a remount makes of all options.

use std::ffi::OsStr;

use rustix::mount::MountFlags;

use super::settings::Options;

/// Those that set a mount flag, and those that clear it.
const FLAGS: &[(&str, &str, MountFlags)] = &[
    ("nosuid", "suid", MountFlags::NOSUID),
    ("nodev", "dev", MountFlags::NODEV),
    ("noexec", "exec", MountFlags::NOEXEC),
    ("noatime", "atime", MountFlags::NOATIME),
    ("noatime", "relatime", MountFlags::NOATIME),
    ("nodiratime", "diratime", MountFlags::NODIRATIME),
    ("nosymfollow", "symfollow", MountFlags::NOSYMFOLLOW),
];

/// These are mount(8)'s own business, or ask for what is so anyway.
const SATISFIED: &str = "ro defaults auto noauto _netdev user nouser users nousers owner noowner \
    group nogroup async nostrictatime nolazytime noiversion nomand silent loud comment user_id \
    group_id helper uhelper seclabel loop";

/// These mean nothing on a mount that is always read-only.
const MOOT: &str = "rw sync dirsync norelatime strictatime lazytime iversion mand";

const LABELS: [&str; 4] = ["context", "fscontext", "defcontext", "rootcontext"];

/// What a mount lacks unless root asks for it.
const PRIVILEGES: [(&str, MountFlags); 2] =
    [("suid", MountFlags::NOSUID), ("dev", MountFlags::NODEV)];

pub(super) fn names() -> impl Iterator<Item = &'static str> {
    let flags = FLAGS.iter().flat_map(|(set, clear, _)| [*set, *clear]);
    flags.chain(SATISFIED.split_whitespace()).chain(MOOT.split_whitespace()).chain(LABELS)
}

fn is_in(list: &str, name: &str) -> bool {
    list.split_whitespace().any(|listed| listed == name)
}

fn is_satisfied(name: &str) -> bool {
    name.starts_with("x-") || name.starts_with("X-") || is_in(SATISFIED, name)
}

/// The flag that `name` is about, and whether it sets it.
fn flag(name: &str) -> Option<(MountFlags, bool)> {
    let (set, _, flag) = FLAGS.iter().find(|(set, clear, _)| name == *set || name == *clear)?;
    Some((*flag, name == *set))
}

impl Options {
    /// Returns whether `name` is a generic option.
    pub(super) fn apply_generic(&mut self, name: &str, value: Option<&OsStr>) -> bool {
        if let Some((flag, is_set)) = flag(name) {
            self.mount_flags.set(flag, is_set);
        } else if let Some(label) = value.filter(|_| LABELS.contains(&name)) {
            self.labels.push(format!("{name}=\"{}\"", label.display()));
        } else {
            return is_satisfied(name) || is_in(MOOT, name);
        }
        true
    }

    /// Takes back `suid` and `dev`, and returns those that had been given.
    pub(crate) fn drop_privileges(&mut self) -> Vec<&'static str> {
        let given = PRIVILEGES.iter().filter(|(_, flag)| !self.mount_flags.contains(*flag));
        let given = given.map(|(name, _)| *name).collect();
        self.mount_flags |= MountFlags::NOSUID | MountFlags::NODEV;
        self.given.retain(|given| PRIVILEGES.iter().all(|(name, _)| name != given));
        given
    }

    /// For a remount by mount(8), to which the user gave the words `typed`. It hands on every flag
    /// that is to stay set, but none that clears one, and adds `rw` unasked.
    pub(crate) fn complete_remount(&mut self, typed: &[String]) {
        let is_typed = |name: &str| typed.iter().any(|word| word == name);
        self.given.retain(|name| name != "rw" || is_typed(name));
        let is_privilege = |name: &str| PRIVILEGES.iter().any(|(known, _)| *known == name);
        let clearing = FLAGS.iter().map(|(_, clear, _)| *clear);
        let implied = clearing.filter(|name| !is_privilege(name) || is_typed(name));
        self.given.splice(..0, implied.map(String::from));
    }

    /// The flags of a mount that has the options `current`, once these have been applied to it.
    pub(crate) fn flags_after_remount(&self, current: &[String]) -> MountFlags {
        let mut flags = MountFlags::RDONLY;
        let changes = current.iter().chain(&self.given).filter_map(|name| flag(name));
        changes.for_each(|(flag, is_set)| flags.set(flag, is_set));
        flags
    }

    /// The options that were given, and that a remount can do nothing about.
    pub(crate) fn lost_on_remount(&self, current: &[String]) -> impl Iterator<Item = &String> {
        let has = |name: &str| current.iter().any(|option| option.split('=').next() == Some(name));
        self.given.iter().filter(move |name| {
            flag(name).is_none()
                && !is_satisfied(name)
                && !is_in("remount nofail", name)
                && !has(name)
        })
    }
}
