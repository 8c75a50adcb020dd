//! The one definition of the command line, from which help, manual pages and completions come.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};

pub(super) const EXAMPLES: &str = "\
Examples:
  zimg mount install.iso                    # on a new folder, ./install
  zimg ls raspios.img.xz/contents/2/etc     # a path may go on inside an image
  zimg extract system.img out etc usr/bin   # no mount, no root
  zimg mount ~/games mnt                    # each CHD, CSO or RVZ as a raw disc
  zimg umount install.iso";

/// Fits a screen of 24 lines.
const OVERVIEW: &str = "\
{about}

{usage-heading} {usage}

{subcommands}{after-help}";

const MORE_HELP: &str = "\
zimg COMMAND --help describes a command; zimg mount --help lists the options of
-o. -v says more of what is being done, and -V prints the version.";

fn options_help() -> String {
    let lines = crate::options::help().map(|(option, help)| match option.len() {
        ..24 => format!("\n  {option:24}{help}"),
        _ => format!("\n  {option}\n  {:24}{help}", ""),
    });
    format!("Options of -o, separated by commas:{}", lines.collect::<String>())
}

/// Mount and read images of discs, disks and filesystems, compressed or not
#[derive(Parser)]
#[command(name = "zimg", version, help_template = OVERVIEW)]
#[command(override_usage = "zimg COMMAND IMAGE [-o OPTIONS] ...   or, to mount: zimg IMAGE DIR")]
#[command(after_help = format!("{EXAMPLES}\n\n{MORE_HELP}"))]
pub(super) struct Zimg {
    #[command(subcommand)]
    pub command: Command,
    /// Say more of what is being done
    #[arg(short, long, global = true)]
    pub verbose: bool,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Mount an image or a folder of images, read-only
    ///
    /// Mount an image or a folder of images, read-only. Given DIR, the word "mount" may be left
    /// out, as mount.fuse and container runtimes do; suid and dev are then ignored.
    #[command(after_help = options_help())]
    Mount(Mount),
    #[command(skip)]
    Helper(Helper),
    /// Unmount an image
    Umount {
        /// The mount point, or the image
        #[arg(value_name = "DIR|IMAGE")]
        dir: PathBuf,
        /// Detach it even if it is busy; open files keep working
        #[arg(short, long)]
        lazy: bool,
    },
    /// Describe an image, layer by layer, and say what to type next
    Info {
        #[command(flatten)]
        image: ImageArguments,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List folders of an image
    Ls {
        #[command(flatten)]
        image: ImageArguments,
        /// Paths in the image [default: its root]
        #[arg(value_name = "PATH")]
        paths: Vec<PathBuf>,
        /// Show mode, links, owner, group, size and time (UTC) too
        #[arg(short)]
        long: bool,
        /// List the folders below it too
        #[arg(short = 'R')]
        recursive: bool,
    },
    /// Write files of an image to standard output
    Cat {
        #[command(flatten)]
        image: ImageArguments,
        /// Paths in the image
        #[arg(value_name = "PATH", required = true)]
        paths: Vec<PathBuf>,
    },
    /// Copy the files of an image into a folder
    Extract(Extract),
    /// Read everything in an image, and test each checksum that it has
    Verify {
        #[command(flatten)]
        image: ImageArguments,
    },
    /// Print a manual page, or the completions for a shell
    Generate {
        /// What to print
        document: Document,
    },
}

#[derive(Clone, Copy, ValueEnum)]
pub(super) enum Document {
    /// The page zimg(1)
    Man,
    /// The page mount.zimg(8)
    HelperMan,
    /// Completions for bash
    Bash,
    /// Completions for zsh
    Zsh,
    /// Completions for fish
    Fish,
}

#[derive(Args)]
pub(super) struct Extract {
    #[command(flatten)]
    pub image: ImageArguments,
    /// The folder to copy into, which is made if need be
    #[arg(value_hint = ValueHint::DirPath)]
    pub dir: PathBuf,
    /// Paths in the image [default: everything]
    #[arg(value_name = "PATH")]
    pub paths: Vec<PathBuf>,
    /// Replace what exists already
    #[arg(long)]
    pub force: bool,
}

#[derive(Args)]
pub(super) struct ImageArguments {
    /// An image file, a block device or a folder of images; the path may go on inside an image
    #[arg(value_hint = ValueHint::AnyPath)]
    pub image: PathBuf,
    /// Options, separated by commas; zimg mount --help lists them
    #[arg(short, value_name = "OPTIONS")]
    pub options: Vec<OsString>,
}

#[derive(Args)]
pub(super) struct Mount {
    #[command(flatten)]
    pub image: ImageArguments,
    /// The folder to mount it on, or /dev/fd/N for a FUSE connection that is mounted already
    /// [default: a new folder named after the image, which goes with the mount]
    #[arg(value_hint = ValueHint::DirPath)]
    pub dir: Option<PathBuf>,
    /// Stay in the foreground, and log to standard error
    #[arg(short, long)]
    pub foreground: bool,
    /// Whether the word `mount` was left out.
    #[arg(skip)]
    pub is_implied: bool,
}

/// Mount a compressed image; the helper behind mount -t zimg
#[derive(Parser)]
#[command(name = "mount.zimg", version, after_help = options_help(), args_override_self = true)]
pub(super) struct Helper {
    #[command(flatten)]
    pub image: ImageArguments,
    /// The folder to mount it on
    #[arg(value_hint = ValueHint::DirPath)]
    pub dir: PathBuf,
    /// Pass over unknown options
    #[arg(short)]
    pub sloppy: bool,
    /// Check everything, but do not mount
    #[arg(short)]
    pub fake: bool,
    /// Ignored: zimg never writes /etc/mtab
    #[arg(short)]
    pub no_mtab: bool,
    /// Say more of what is being done
    #[arg(short)]
    pub verbose: bool,
    /// Ignored: the format is found from the content
    #[arg(short, value_name = "TYPE")]
    pub type_name: Option<OsString>,
    /// Mount in this mount namespace: a process id, or a file such as /proc/PID/ns/mnt
    #[arg(short = 'N')]
    pub namespace: Option<PathBuf>,
}
