//! Confinement of whoever parses an image. Its files are opened beforehand or by another
//! process, so it may open nothing at all, but for what `zimg extract` creates.

mod role;
mod syscalls;

use std::io::{Read, Write};
use std::os::fd::BorrowedFd;

use landlock::{
    ABI, Access, AccessFs, AccessNet, BitFlags, PathBeneath, Ruleset, RulesetAttr,
    RulesetCreatedAttr, RulesetStatus, Scope,
};
use role::Outcome;
pub(crate) use role::Role;
use rustix::process::{WaitOptions, waitpid};
use rustix::thread::{CapabilitySet, CapabilitySets};

use crate::error::{Context, Result, corrupt};
use crate::sys::process;

/// The newest Landlock whose rights zimg has been tested without.
const LANDLOCK: ABI = ABI::V6;

/// Confines this thread and all that it starts. What the kernel lacks is logged and left out.
pub(crate) fn confine(role: Role) {
    let step = |name: &str, outcome: Outcome| {
        if let Err(error) = outcome {
            tracing::warn!("the sandbox goes on without {name}: {error}");
        }
    };
    step("no_new_privs", rustix::thread::set_no_new_privs(true).map_err(Into::into));
    step("Landlock", forbid_paths(role));
    step("dropping capabilities", drop_capabilities(role));
    step("seccomp", syscalls::allow_only(role));
}

/// Lets this thread read below `folder` and reach nothing else, where the kernel can see to that.
pub(super) fn keep_below(folder: BorrowedFd) {
    let _ = rustix::thread::set_no_new_privs(true);
    let _ = allow_only_below(Some((folder, AccessFs::ReadFile | AccessFs::ReadDir)));
}

fn forbid_paths(role: Role) -> Outcome {
    allow_only_below(match role {
        Role::Extractor(folder) => {
            Some((folder, AccessFs::from_write(LANDLOCK) | AccessFs::ReadDir))
        }
        Role::Reader | Role::Server => None,
    })
}

fn allow_only_below(allowed: Option<(BorrowedFd, BitFlags<AccessFs>)>) -> Outcome {
    let mut rules = Ruleset::default()
        .handle_access(AccessFs::from_all(LANDLOCK))?
        .handle_access(AccessNet::from_all(LANDLOCK))?
        .scope(Scope::from_all(LANDLOCK))?
        .create()?;
    if let Some((folder, rights)) = allowed {
        rules = rules.add_rule(PathBeneath::new(folder, rights))?;
    }
    match rules.restrict_self()?.ruleset {
        RulesetStatus::NotEnforced => Err("this kernel does not offer it".into()),
        _ => Ok(()),
    }
}

fn drop_capabilities(role: Role) -> Outcome {
    use CapabilitySet as Set;
    // Only root may empty the bounding set, and only root needs to.
    for capability in Set::all().iter() {
        let _ = rustix::thread::remove_capability_from_bounding_set(capability);
    }
    let needed = match role {
        // For owners, modes, devices, and the `security` and `trusted` attributes.
        Role::Extractor(_) => {
            Set::CHOWN
                | Set::DAC_OVERRIDE
                | Set::FOWNER
                | Set::FSETID
                | Set::MKNOD
                | Set::SETFCAP
                | Set::SYS_ADMIN
        }
        Role::Reader | Role::Server => Set::empty(),
    };
    let kept = needed & rustix::thread::capabilities(None)?.effective;
    let sets = CapabilitySets { effective: kept, permitted: kept, inheritable: Set::empty() };
    Ok(rustix::thread::set_capabilities(None, sets)?)
}

/// Runs `work` in a confined child process, and returns the start of what it gives.
pub(crate) fn isolate(work: &dyn Fn() -> Vec<u8>) -> Result<Vec<u8>> {
    const MOST_BYTES: u64 = 64 << 10;
    let (reader, mut writer) = std::io::pipe()?;
    let Some(child) = process::fork().context("cannot start a process")? else {
        // The lasting sandbox reports whatever is missing.
        crate::host::log::redirect(|_, _| {});
        confine(Role::Reader);
        let given = crate::error::contain_panic(|| Ok(writer.write_all(&work())?));
        process::exit_at_once(given.is_err().into());
    };
    drop(writer);
    let mut answer = Vec::new();
    reader.take(MOST_BYTES).read_to_end(&mut answer)?;
    match waitpid(Some(child), WaitOptions::empty()) {
        Ok(Some((_, status))) if status.exit_status() != Some(0) => {
            Err(corrupt!("the parser gave up"))
        }
        _ => Ok(answer),
    }
}

#[cfg(test)]
mod tests {
    use std::fs::File;
    use std::os::fd::AsFd;
    use std::os::unix::net::UnixDatagram;
    use std::process::Command;

    use super::*;

    /// Whether a file, a new file, a socket and a program can be had after `confine`. Every
    /// mechanism binds only the thread that applies it.
    fn possible_after(confine: impl FnOnce() + Send) -> [bool; 4] {
        let folder = tempfile::tempdir().unwrap();
        let (old, new) = (folder.path().join("old"), folder.path().join("new"));
        std::fs::write(&old, "secret").unwrap();
        let mut held = File::open(&old).unwrap();
        let attempts = || {
            confine();
            assert_eq!(std::io::read_to_string(&mut held).unwrap(), "secret");
            assert_eq!(std::thread::spawn(|| 7).join().unwrap(), 7);
            [
                File::open(&old).is_ok(),
                File::create(&new).is_ok(),
                UnixDatagram::unbound().is_ok(),
                Command::new("/bin/true").status().is_ok(),
            ]
        };
        std::thread::scope(|scope| scope.spawn(attempts).join().unwrap())
    }

    #[test]
    fn a_confined_thread_gets_no_file_socket_or_program() {
        assert_eq!(possible_after(|| {}), [true; 4]);
        assert_eq!(possible_after(|| confine(Role::Reader)), [false; 4]);
        assert_eq!(possible_after(|| confine(Role::Server)), [false; 4]);
    }

    #[test]
    fn an_extractor_creates_only_below_its_folder_and_opens_nothing_old() {
        let folder = tempfile::tempdir().unwrap();
        let (inside, outside) = (folder.path().join("inside"), folder.path());
        std::fs::create_dir(&inside).unwrap();
        std::fs::write(inside.join("old"), "").unwrap();
        let held = File::open(&inside).unwrap();
        let role = Role::Extractor(held.as_fd());
        assert_eq!(possible_after(|| confine(role)), [false; 4]);
        let attempts = || {
            confine(role);
            [
                File::options().write(true).create_new(true).open(inside.join("new")).is_ok(),
                File::options().write(true).create_new(true).open(outside.join("new")).is_ok(),
                File::options().write(true).open(inside.join("old")).is_ok(),
                rustix::fs::mkdirat(&held, "../folder", rustix::fs::Mode::RWXU).is_ok(),
            ]
        };
        let possible = std::thread::scope(|scope| scope.spawn(attempts).join().unwrap());
        assert_eq!(possible, [true, false, false, false]);
    }

    #[test]
    fn a_reader_may_ask_whether_it_has_a_terminal_in_the_newer_way() {
        let null = File::open("/dev/null").unwrap();
        let ask = || {
            confine(Role::Reader);
            // This asks by TCGETS2.
            rustix::termios::tcgetattr(&null).err()
        };
        let answer = std::thread::scope(|scope| scope.spawn(ask).join().unwrap());
        assert_eq!(answer, Some(rustix::io::Errno::NOTTY));
    }

    #[test]
    fn each_mechanism_holds_without_the_other() {
        assert_eq!(
            possible_after(|| forbid_paths(Role::Server).unwrap()),
            [false, false, true, false]
        );
        assert_eq!(possible_after(|| syscalls::allow_only(Role::Server).unwrap()), [false; 4]);
    }
}
