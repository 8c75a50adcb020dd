//! The seccomp allow-list.

use super::role::{Outcome, Role};

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64")))]
pub(super) fn allow_only(_role: Role) -> Outcome {
    Err("zimg has no filter for this architecture".into())
}

/// Makes every other system call fail with ENOSYS, which sends libraries to their fallbacks.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64"))]
pub(super) fn allow_only(role: Role) -> Outcome {
    use std::collections::BTreeMap;

    use libc::*;
    use seccompiler::SeccompCmpOp::MaskedEq;
    use seccompiler::{
        BpfProgram, SeccompAction, SeccompCmpArgLen, SeccompCondition, SeccompFilter, SeccompRule,
    };

    #[rustfmt::skip]
    let mut always = vec![
        // Descriptors that are already open.
        SYS_read, SYS_pread64, SYS_write, SYS_writev, SYS_lseek, SYS_fstat, SYS_close, SYS_ppoll,
        SYS_fadvise64,
        // Files that the opener passes, and its end.
        SYS_recvmsg, SYS_wait4,
        // The spill file.
        SYS_pwrite64, SYS_fstatfs, SYS_fallocate,
        // Memory.
        SYS_brk, SYS_munmap, SYS_mremap, SYS_madvise,
        // Threads.
        SYS_futex, SYS_set_robust_list, SYS_rseq, SYS_sched_yield, SYS_sched_getaffinity,
        SYS_rt_sigprocmask, SYS_rt_sigaction, SYS_rt_sigreturn, SYS_sigaltstack,
        SYS_restart_syscall, SYS_exit, SYS_exit_group,
        // Facts about itself, the time, and seeds for hash tables.
        SYS_getpid, SYS_gettid, SYS_geteuid, SYS_clock_gettime, SYS_clock_nanosleep, SYS_nanosleep,
        SYS_getrandom,
    ];
    const EXACT: c_int = -1;
    // A call, the argument that is tested, a mask, and the value under that mask.
    let mut only_if = vec![
        (SYS_mmap, 2, PROT_EXEC, 0),
        (SYS_mprotect, 2, PROT_EXEC, 0),
        (SYS_clone, 0, CLONE_THREAD, CLONE_THREAD),
        (SYS_prctl, 0, EXACT, PR_SET_NAME),
        (SYS_fcntl, 1, EXACT, F_GETFD),
        (SYS_tgkill, 0, EXACT, std::process::id() as c_int),
    ];
    // `isatty` asks by the second from glibc 2.42.
    let terminal =
        [TCGETS, TCGETS2, TIOCGWINSZ].map(|request| (SYS_ioctl, 1, EXACT, request as c_int));
    match role {
        Role::Reader => only_if.extend(terminal),
        Role::Extractor(_) => {
            #[rustfmt::skip]
            always.extend([
                SYS_mkdirat, SYS_mknodat, SYS_symlinkat, SYS_linkat, SYS_renameat2, SYS_unlinkat,
                SYS_ftruncate, SYS_fchown, SYS_fchownat, SYS_fchmod, SYS_utimensat,
                SYS_fsetxattr, SYS_lsetxattr, SYS_fchdir, crate::sys::mode::SYS_FCHMODAT2,
            ]);
            only_if.extend(terminal);
            // Folders and new files alone, so that it cannot open a device that it has made.
            only_if
                .extend([O_DIRECTORY, O_CREAT | O_EXCL].map(|flags| (SYS_openat, 2, flags, flags)));
        }
        Role::Server => only_if.push((SYS_unshare, 0, EXACT, CLONE_FILES)),
    }

    let mut rules: BTreeMap<_, _> = always.into_iter().map(|call| (call, Vec::new())).collect();
    for (call, argument, mask, value) in only_if {
        let (mask, value) = (u64::from(mask as u32), u64::from(value as u32));
        let test = SeccompCondition::new(argument, SeccompCmpArgLen::Dword, MaskedEq(mask), value)?;
        rules.entry(call).or_default().push(SeccompRule::new(vec![test])?);
    }
    let refuse = SeccompAction::Errno(ENOSYS as u32);
    let architecture = std::env::consts::ARCH.try_into()?;
    let filter = SeccompFilter::new(rules, refuse, SeccompAction::Allow, architecture)?;
    Ok(seccompiler::apply_filter(&BpfProgram::try_from(filter)?)?)
}
