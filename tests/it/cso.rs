//! CSO and ZSO. No writer is packaged, so the images are fixtures.

use std::fs;

use crate::support::*;

#[test]
fn fixtures_give_the_iso_that_their_writer_was_given() {
    let dir = scratch();
    for (sum, name) in fixture_sums("cso") {
        let image = name.replace("iso", if name.starts_with('v') { "cso" } else { "zso" });
        let mount = Mount::new(fixture(&format!("cso/{image}"), &dir), "");
        assert_eq!(names(&mount), ["contents", &name]);
        assert_eq!(sha256(fs::read(mount.join(&name)).unwrap()), sum, "{name}");
    }
}

#[test]
fn a_bad_or_missing_block_fails_only_the_reads_that_need_it() {
    let dir = scratch();
    let image = fixture("cso/v1.cso", &dir);
    let iso = fs::read(Mount::new(&image, "").join("v1.iso")).unwrap();
    let word = |block: u64| {
        u32::from_le_bytes(read_at(&image, 24 + 4 * block, 4).unwrap().try_into().unwrap())
    };
    // No deflate block is of type 3.
    patch(&image, word(2).into(), &[0xFF]);
    shell(&dir, "truncate -s -3 v1.cso");
    let mount = Mount::new(&image, "");
    assert_contains(&mount.log(), "truncated");
    for at in [2 * 2048, iso.len() as u64 - 1] {
        assert_eio(read_at(mount.join("v1.iso"), at, 1));
    }
    assert!(read_at(mount.join("v1.iso"), 16 * 2048, 8192).unwrap() == iso[16 * 2048..][..8192]);
    drop(mount);
    shell(&dir, "truncate -s 100 v1.cso");
    assert_contains(&refusal(&image, ""), "its index passes the end");
}
