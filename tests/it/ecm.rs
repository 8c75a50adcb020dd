//! ECM. No writer is packaged, so the images are fixtures.

use std::fs;

use crate::support::*;

#[test]
fn fixtures_give_the_dump_that_their_writer_was_given() {
    let dir = scratch();
    for (sum, name) in fixture_sums("ecm") {
        let mount = Mount::new(fixture(&format!("ecm/{name}.ecm"), &dir), "");
        assert_eq!(names(&mount), ["contents", &name]);
        assert_eq!(sha256(fs::read(mount.join(&name)).unwrap()), sum, "{name}");
    }
}

#[test]
fn verify_finds_damage_and_a_file_without_its_end_is_refused() {
    let dir = scratch();
    let image = fixture("ecm/mode2.img.ecm", &dir);
    assert_contains(
        &run(zimg().args(["verify", "-o", "view=raw"]).arg(&image)),
        "ok: ECM EDC of the whole",
    );
    patch(&image, position(&image, b"CD001") + 40, b"?");
    assert_contains(&run_failing(zimg().arg("verify").arg(&image), 2), "ECM EDC of the whole");
    shell(&dir, "truncate -s -7 mode2.img.ecm");
    assert_contains(&refusal(&image, ""), "truncated");
}
