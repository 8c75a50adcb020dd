//! The `zimg` command, which is also `mount.zimg`.

fn main() -> std::process::ExitCode {
    zimg::run_command_line()
}
