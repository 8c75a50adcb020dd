//! Running zimg and other programs.

use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

pub const ZIMG: &str = env!("CARGO_BIN_EXE_zimg");

pub fn zimg() -> Command {
    Command::new(ZIMG)
}

/// A program of erofs-utils 1.8, which `scripts/test` unpacks.
pub fn new_erofs_tool(name: &str) -> Command {
    let program = Path::new(env!("CARGO_MANIFEST_DIR")).join("target/erofs-utils/bin").join(name);
    assert!(program.exists(), "{} is missing: run scripts/test", program.display());
    Command::new(program)
}

/// The output of `command`, which must succeed.
#[track_caller]
pub fn run(command: &mut Command) -> String {
    String::from_utf8_lossy(&run_for_bytes(command)).into_owned()
}

#[track_caller]
pub fn run_for_bytes(command: &mut Command) -> Vec<u8> {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let complaint = String::from_utf8_lossy(&output.stderr);
    assert!(output.status.success(), "{command:?}: {}\n{complaint}", output.status);
    output.stdout
}

/// What `command`, which must exit with `status`, writes to standard error.
#[track_caller]
pub fn run_failing(command: &mut Command, status: i32) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    let complaint = String::from_utf8_lossy(&output.stderr).into_owned();
    assert_eq!(output.status.code(), Some(status), "{command:?}: {complaint}");
    complaint
}

/// The output of `script`, which runs in `folder` and must succeed. `$ZIMG` is the binary.
#[track_caller]
pub fn shell(folder: impl AsRef<Path>, script: &str) -> String {
    let mut bash = Command::new("bash");
    bash.args(["-euo", "pipefail", "-c", script]).env("ZIMG", ZIMG).env("LC_ALL", "C.UTF-8");
    run(bash.current_dir(&folder))
}

/// What `zimg info --json` says of `image`.
#[track_caller]
pub fn info(image: impl AsRef<Path>) -> serde_json::Value {
    serde_json::from_str(&run(zimg().args(["info", "--json"]).arg(image.as_ref()))).unwrap()
}

/// Waits for something that must happen. The limit only turns a hang into a failure.
#[track_caller]
pub fn wait_until(what: &str, mut has_happened: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !has_happened() {
        assert!(Instant::now() < deadline, "waited in vain until {what}");
        std::thread::sleep(Duration::from_millis(2));
    }
}

#[track_caller]
pub fn assert_contains(text: &str, wanted: &str) {
    assert!(text.contains(wanted), "no {wanted:?} in {text:?}");
}
