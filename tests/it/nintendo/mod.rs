//! GameCube and Wii discs, and their containers.

mod gamecube;
#[cfg(feature = "nod")]
mod wii;

use std::path::Path;

use crate::support::*;

/// Runs `script`, in which `dolphin` is Dolphin's command-line tool with a profile of its own.
#[track_caller]
fn with_dolphin(folder: impl AsRef<Path>, script: &str) -> String {
    let function = r#"dolphin() { PATH=$PATH:/usr/games dolphin-tool "$1" -u dolphin "${@:2}"; }"#;
    shell(folder, &format!("{function}\n{script}"))
}

#[track_caller]
fn assert_same_bytes(served: impl AsRef<Path>, source: impl AsRef<Path>) {
    run(std::process::Command::new("cmp").arg(served.as_ref()).arg(source.as_ref()));
}

#[cfg(not(feature = "nod"))]
#[test]
fn without_nod_a_wii_disc_is_served_raw() {
    let dir = scratch();
    let mount = Mount::new(fixture("nintendo/wii.wdf", &dir), "");
    mount.expect_log("without the nod feature");
    shell(&dir, "wit copy --raw --iso --trunc wii.wdf wii.iso");
    assert_same_bytes(mount.join("wii.iso"), dir.path().join("wii.iso"));
    assert_contains(&refusal(fixture("nintendo/wii.rvz", &dir), ""), "without the nod feature");
}
