//! zimg as part of a system: installed, and driven by mount(8) and systemd. Each test has a
//! throwaway copy of the machine, so that the real `/sbin`, `/etc` and `/dev` stay as they are.

mod endings;
mod helper;
mod install;
mod options;
mod places;
mod protocol;
mod systemd;

use std::io::{BufRead, BufReader};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::support::*;

const SOURCE: &str = env!("CARGO_MANIFEST_DIR");

/// Functions for the scripts of a test.
const PRELUDE: &str = r#"
trap 'echo "failed: $BASH_COMMAND" >&2' ERR
# exits STATUS COMMAND... prints what the command says.
exits() { local status=0; "${@:2}" 2>&1 || status=$?; [ $status = "$1" ] || { echo "exit $status: $*" >&2; return 1; }; }
eventually() { for _ in {1..3000}; do "$@" && return; sleep 0.02; done; return 1; }
mounts() { findmnt -nr -t fuse.zimg -o "$1" || :; }
unmounted() { [ -z "$(mounts TARGET)" ]; }
no_daemon() { ! pgrep -r D,R,S zimg >/dev/null; }
gone() { eventually unmounted; eventually no_daemon; }
# start DIR OPTION... mounts in the foreground, and sets $supervisor and $server.
start() {
    env --default-signal zimg mount -vf /srv/image.iso "$@" &> ~/log & supervisor=$!
    eventually grep -qs "mounted" ~/log; rm ~/log; server=$(pgrep -P $supervisor -x zimg)
}
"#;

struct Machine {
    folder: TempDir,
    runner: Child,
    first_process: String,
}

impl Machine {
    /// `init` is `plain` or `systemd`. The machine has `/srv/image.iso`, with `hello`, `secret`
    /// and `folder/inner`, and the folder `/mnt/image`, which is the user's.
    fn boot(init: &str) -> Self {
        let folder = scratch();
        shell(
            &folder,
            "mkdir -p srv src/folder/inner; echo hello > src/hello; echo secret > src/secret; chmod 600 src/secret
            xorriso -outdev srv/image.iso -map src /",
        );
        let mut runner = Command::new(Path::new(SOURCE).join("tests/it/system/machine.sh"));
        runner.arg(folder.path()).args([SOURCE, ZIMG, init]);
        let mut runner = runner.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let first_line = BufReader::new(runner.stdout.take().unwrap()).lines().next();
        let first_process = first_line.expect("the machine did not start").unwrap();
        let machine = Self { folder, runner, first_process };
        machine.as_root("install -d -o tester /mnt/image");
        machine
    }

    fn with_zimg(init: &str) -> Self {
        let machine = Self::boot(init);
        machine.as_root("ZIMG=/built/zimg /src/scripts/install");
        machine
    }

    /// The folder that the machine has as `/srv`.
    fn srv(&self) -> std::path::PathBuf {
        self.folder.path().join("srv")
    }

    #[track_caller]
    fn as_root(&self, script: &str) -> String {
        self.run(&[], &["HOME=/root"], script)
    }

    #[track_caller]
    fn as_user(&self, script: &str) -> String {
        let switch = ["setpriv", "--reuid=tester", "--regid=tester", "--init-groups"];
        self.run(&switch, &["HOME=/home/tester", "XDG_RUNTIME_DIR=/run/tester"], script)
    }

    #[track_caller]
    fn run(&self, switch: &[&str], variables: &[&str], script: &str) -> String {
        let mut command = Command::new("nsenter");
        command.args(["--all", "--target", &self.first_process]).args(switch);
        command.args(["env", "-i", "PATH=/usr/local/bin:/usr/bin:/bin:/usr/sbin:/sbin"]);
        command.args(variables).args(["bash", "-euo", "pipefail", "-c"]);
        run(command.arg(format!("{PRELUDE}{script}")))
    }
}

impl Drop for Machine {
    fn drop(&mut self) {
        // Waiting closes its input, at which it ends every process in the machine.
        let _ = self.runner.wait();
    }
}
