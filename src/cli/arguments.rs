//! The one definition of the command line, from which help, manual pages and completions come.

use std::ffi::OsString;
use std::path::PathBuf;

use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};

pub(super) const EXAMPLES: &str = "\
Examples:
  zimg mount install.iso /mnt
  zimg mount game.wdf ~/game -o view=raw
  zimg info system.img
  zimg ls -lR disc.aaruf contents
  zimg cat live.iso boot/2.img -o view=parts > efi.img
  zimg extract system.img out etc usr/bin
  zimg verify install.iso
  zimg umount /mnt";

fn options_help() -> String {
    let lines = crate::options::help().map(|(option, help)| match option.len() {
        ..24 => format!("\n  {option:24}{help}"),
        _ => format!("\n  {option}\n  {:24}{help}", ""),
    });
    format!("Options of -o, separated by commas:{}", lines.collect::<String>())
}

/// Mount and read compressed images: ISO 9660, UDF, EROFS, GameCube/Wii and AaruFormat
#[derive(Parser)]
#[command(name = "zimg", version, after_help = format!("{EXAMPLES}\n\n{}", options_help()))]
pub(super) struct Zimg {
    #[command(subcommand)]
    pub command: Command,
    /// Say more of what is being done
    #[arg(short, long, global = true)]
    pub verbose: bool,
}

#[derive(Subcommand)]
pub(super) enum Command {
    /// Mount an image, read-only
    #[command(after_help = options_help())]
    Mount(Mount),
    #[command(skip)]
    Helper(Helper),
    /// Unmount an image
    Umount {
        /// The mount point, or the image
        dir: PathBuf,
    },
    /// Describe an image: its layers, label, sizes, codecs, features and trees
    Info {
        #[command(flatten)]
        image: ImageArguments,
        /// Print JSON
        #[arg(long)]
        json: bool,
    },
    /// List a folder of an image
    Ls {
        #[command(flatten)]
        image: ImageArguments,
        /// A path in the image [default: its root]
        path: Option<PathBuf>,
        /// Show mode, links, owner, group, size and time (UTC) too
        #[arg(short)]
        long: bool,
        /// List the folders below it too
        #[arg(short = 'R')]
        recursive: bool,
    },
    /// Write a file of an image to standard output
    Cat {
        #[command(flatten)]
        image: ImageArguments,
        /// A path in the image
        path: PathBuf,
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
    /// An image file or a block device
    #[arg(value_hint = ValueHint::FilePath)]
    pub image: PathBuf,
    /// Options, separated by commas; zimg --help lists them
    #[arg(short, value_name = "OPTIONS")]
    pub options: Vec<OsString>,
}

#[derive(Args)]
pub(super) struct Mount {
    #[command(flatten)]
    pub image: ImageArguments,
    /// The folder to mount it on
    #[arg(value_hint = ValueHint::DirPath)]
    pub dir: PathBuf,
    /// Stay in the foreground, and log to standard error
    #[arg(long)]
    pub foreground: bool,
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
