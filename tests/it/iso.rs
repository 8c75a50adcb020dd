//! ISO 9660 and its extensions.

use crate::support::*;

#[test]
fn rock_ridge_equals_its_source() {
    let dir = scratch();
    write_unix_tree(&dir.path().join("src"));
    shell(&dir, "xorriso -outdev a.iso -hardlinks on -map src /");
    let mount = Mount::new(dir.path().join("a.iso"), "");
    assert_same_tree(dir.path().join("src"), &mount, Compare::Links);
    mount.unmount();
}
