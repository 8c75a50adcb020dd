//! The system's users and groups, by name.

use std::ffi::{CString, c_char, c_int};
use std::mem::MaybeUninit;

type Lookup<T> =
    unsafe extern "C" fn(*const c_char, *mut T, *mut c_char, usize, *mut *mut T) -> c_int;

pub(crate) fn user_id(name: &[u8]) -> Option<u32> {
    look_up(name, libc::getpwnam_r, |user| user.pw_uid)
}

pub(crate) fn group_id(name: &[u8]) -> Option<u32> {
    look_up(name, libc::getgrnam_r, |group| group.gr_gid)
}

fn look_up<T>(name: &[u8], lookup: Lookup<T>, id: fn(&T) -> u32) -> Option<u32> {
    // A group's entry holds the names of all its members.
    const ROOM: usize = 4 << 20;
    #[cfg(target_env = "gnu")]
    keep_static_binary_to_files();
    let (name, mut strings) = (CString::new(name).ok()?, Vec::with_capacity(ROOM));
    let (mut entry, mut found) = (MaybeUninit::uninit(), std::ptr::null_mut());
    // SAFETY: each pointer has the room that the call is told of. It leaves `found` null, or points
    // it at `entry`, which it has then filled.
    unsafe {
        lookup(name.as_ptr(), entry.as_mut_ptr(), strings.as_mut_ptr(), ROOM, &mut found);
        found.as_ref().map(id)
    }
}

/// Other sources of accounts are the host's shared libraries, which crash a static C library.
#[cfg(target_env = "gnu")]
fn keep_static_binary_to_files() {
    unsafe extern "C" {
        fn __nss_configure_lookup(database: *const c_char, services: *const c_char) -> c_int;
    }
    // SAFETY: the first call takes any number, and gives 0 for this one if there is no dynamic
    // loader. The second takes two strings, and keeps neither.
    unsafe {
        if libc::getauxval(libc::AT_BASE) == 0 {
            for database in [c"passwd", c"group"] {
                __nss_configure_lookup(database.as_ptr(), c"files".as_ptr());
            }
        }
    }
}
