//! The one table of options, which both parses them and writes their help.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::str::FromStr;

use super::kinds::{Charset, Session, TreeKind, ViewKind};
use super::settings::Options;
use super::{generic, values};
use crate::error::{Error, Result, invalid_input};

struct Definition {
    name: &'static str,
    takes: Takes,
    help: &'static str,
}

enum Takes {
    Nothing(fn(&mut Options)),
    /// What the value looks like, and how to apply it. `None` refuses it.
    Value(&'static str, fn(&mut Options, &OsStr) -> Option<()>),
}

const fn flag(name: &'static str, help: &'static str, set: fn(&mut Options)) -> Definition {
    Definition { name, takes: Takes::Nothing(set), help }
}

const fn value(
    name: &'static str,
    form: &'static str,
    help: &'static str,
    set: fn(&mut Options, &OsStr) -> Option<()>,
) -> Definition {
    Definition { name, takes: Takes::Value(form, set), help }
}

#[rustfmt::skip]
const DEFINITIONS: &[Definition] = &[
    value("view", "raw|contents|parts|tracks", "the raw files, the tree inside, boot images and partitions, or a CD's tracks",
        |o, v| values::one_of(v, [("raw", ViewKind::Raw), ("contents", ViewKind::Contents), ("parts", ViewKind::Parts), ("tracks", ViewKind::Tracks)]).map(|v| o.view = v)),
    value("tree", "rockridge|udf|joliet|iso1999|iso9660|hfsplus", "which tree of a disc; by default the first that it has",
        |o, v| values::one_of(v, TreeKind::ALL.map(|tree| (tree.name(), tree))).map(|v| o.tree = Some(v))),
    flag("norock", "pass over the Rock Ridge tree", |o| o.no_rock_ridge = true),
    flag("nojoliet", "pass over the Joliet tree", |o| o.no_joliet = true),
    value("map", "normal|off", "whether plain ISO 9660 names are shown in lower case, without ;1",
        |o, v| values::one_of(v, [("normal", true), ("n", true), ("off", false), ("o", false)]).map(|v| o.map_names = v)),
    flag("nocompress", "show zisofs files as they are stored", |o| o.decompress = false),
    value("session", "N", "which session of a CD, from 1; by default the last that holds a filesystem",
        |o, v| v.to_str()?.parse().ok().map(|v| (o.session, o.session_sector) = (Session::Number(v), 0))),
    value("sbsector", "N", "the sector at which the wanted session of a disc starts",
        |o, v| values::number(v).map(|v| (o.session, o.session_sector) = (Session::AtSector, v))),
    value("iocharset", "NAME", "the encoding of Joliet names (utf8)", |o, v| values::charset(v).map(|v| o.charset = v)),
    flag("utf8", "the same as iocharset=utf8", |o| o.charset = Charset::Utf8),
    flag("unhide", "show the associated files of ISO 9660 too, such as resource forks", |o| o.show_associated = true),
    value("uid", "USER", "the owner of every file, by name or number", |o, v| values::user(v).map(|v| o.uid = Some(v))),
    value("gid", "GROUP", "the group of every file, by name or number", |o, v| values::group(v).map(|v| o.gid = Some(v))),
    value("mode", "MODE", "the mode of UDF files, and of ISO 9660 files that have none (0555)", |o, v| values::mode(v).map(|v| o.file_mode = Some(v))),
    value("dmode", "MODE", "the same for folders", |o, v| values::mode(v).map(|v| o.folder_mode = Some(v))),
    flag("overriderockperm", "let mode= and dmode= replace Rock Ridge modes too", |o| o.override_modes = true),
    value("umask", "OCTAL", "the bits to clear from every mode", |o, v| values::mask(v).map(|v| (o.file_mask, o.folder_mask) = (Some(v), Some(v)))),
    value("fmask", "OCTAL", "the same for files alone", |o, v| values::mask(v).map(|v| o.file_mask = Some(v))),
    value("dmask", "OCTAL", "the same for folders alone", |o, v| values::mask(v).map(|v| o.folder_mask = Some(v))),
    value("subdir", "PATH", "the same as adding /PATH to IMAGE", |o, v| values::path(v).map(|v| o.subdir = Some(v))),
    value("parent", "PATH", "the parent of a CHD or the backing file of a qcow2", |o, v| values::path(v).map(|v| o.parent = Some(v))),
    value("device", "PATH", "an extra EROFS device; repeat it in table order", |o, v| values::path(v).map(|v| o.devices.push(v))),
    value("disc", "N", "which disc of a WBFS that holds several, from 1", |o, v| values::number::<usize>(v)?.try_into().ok().map(|v| o.disc = Some(v))),
    flag("noverify", "serve a Wii partition's files even where its hashes do not hold", |o| o.no_verify = true),
    value("offset", "BYTES", "where the image starts in the file", |o, v| values::size(v).map(|v| o.offset = v)),
    value("image_offset", "BYTES", "the same, for mount(8), which keeps offset= for itself", |o, v| values::size(v).map(|v| o.offset = v)),
    flag("nocase", "look a name up again without regard to case if nothing matches exactly", |o| o.ignore_case = true),
    value("cache_size", "SIZE", "the bound of the cache of decoded blocks (64M)",
        |o, v| values::size(v)?.try_into().ok().map(|v| o.cache_size = v)),
    value("spill", "DIR", "where a slow stream's decoded blocks are kept ($TMPDIR, or /var/tmp)", |o, v| values::path(v).map(|v| (o.spills, o.spill_folder) = (true, Some(v)))),
    flag("nospill", "keep them nowhere, and decode them again", |o| o.spills = false),
    value("threads", "1..256", "how many threads decode at once (one for each core, up to 8)",
        |o, v| values::threads(v).map(|v| o.threads = Some(v))),
    flag("nosandbox", "do not confine the process that parses the image", |o| o.sandbox = false),
    value("idle_timeout", "SECONDS", "unmount once nothing has used the mount for so long (0: never)",
        |o, v| values::timeout(v).map(|v| o.idle_timeout = v)),
    flag("allow_other", "let other users in, as far as the files' modes allow", |o| o.allow_other = true),
    flag("allow_root", "let root in, besides the mount's owner", |o| o.allow_root = true),
    value("fsname", "NAME", "what the table of mounts shows in place of the image's path", |o, v| values::path(v).map(|v| o.source_name = Some(v))),
    flag("default_permissions", "hold the mount's owner to the files' modes too", |o| o.default_permissions = true),
    flag("auto_unmount", "unmount even if every zimg process is killed", |o| o.auto_unmount = true),
    flag("nofail", "under mount(8), succeed without mounting if the image does not exist", |o| o.no_fail = true),
    flag("remount", "change the generic flags of an existing mount", |o| o.remount = true),
];

impl Options {
    /// Applies a comma-separated list. If `sloppy`, unknown options are passed over.
    pub(crate) fn apply(&mut self, list: &OsStr, sloppy: bool) -> Result<()> {
        for option in split(list.as_bytes()) {
            let mut halves = option.splitn(2, |byte| *byte == b'=');
            let name = String::from_utf8_lossy(halves.next().unwrap_or_default());
            let value = halves.next().map(OsStr::from_bytes);
            if let Some(definition) = DEFINITIONS.iter().find(|definition| definition.name == name)
            {
                definition.apply(self, value)?;
            } else if !self.apply_generic(&name, value) && !sloppy {
                return Err(unknown(&name));
            }
            self.given.push(name.into());
        }
        Ok(())
    }
}

fn unknown(name: &str) -> Error {
    let known = DEFINITIONS.iter().map(|definition| definition.name).chain(generic::names());
    let nearest =
        known.map(|known| (strsim::osa_distance(name, known), known)).min_by_key(|it| it.0);
    let guess = nearest.filter(|(distance, _)| *distance <= name.len().div_ceil(4));
    let guess = guess.map(|(_, known)| format!(" (did you mean '{known}'?)")).unwrap_or_default();
    invalid_input!("unknown option '{name}'{guess}; zimg mount --help lists the options")
}

impl FromStr for Options {
    type Err = Error;

    fn from_str(list: &str) -> Result<Self> {
        let mut options = Self::default();
        options.apply(list.as_ref(), false)?;
        Ok(options)
    }
}

impl Definition {
    fn apply(&self, options: &mut Options, value: Option<&OsStr>) -> Result<()> {
        let name = self.name;
        match (&self.takes, value) {
            (Takes::Nothing(set), None) => set(options),
            (Takes::Nothing(_), Some(_)) => {
                return Err(invalid_input!("option '{name}' takes no value"));
            }
            (Takes::Value(form, _), None) => {
                return Err(invalid_input!("option '{name}' needs a value: {name}={form}"));
            }
            (Takes::Value(form, set), Some(value)) => set(options, value).ok_or_else(|| {
                invalid_input!(
                    "invalid option '{name}={}': expected {name}={form}",
                    value.display()
                )
            })?,
        }
        Ok(())
    }
}

/// Splits at commas, but not at `\,` or inside double quotes.
fn split(list: &[u8]) -> Vec<Vec<u8>> {
    let (mut options, mut option, mut quoted) = (Vec::new(), Vec::new(), false);
    let mut bytes = list.iter().copied().peekable();
    while let Some(byte) = bytes.next() {
        match byte {
            b'"' => quoted = !quoted,
            b'\\' => option.push(bytes.next_if(|next| b",\\\"".contains(next)).unwrap_or(byte)),
            b',' if !quoted => options.push(std::mem::take(&mut option)),
            _ => option.push(byte),
        }
    }
    options.push(option);
    options.retain(|option| !option.is_empty());
    options
}

/// Each option as it is typed, and what it does.
pub(crate) fn help() -> impl Iterator<Item = (String, &'static str)> {
    let own = DEFINITIONS.iter().map(|definition| match definition.takes {
        Takes::Nothing(_) => (definition.name.to_owned(), definition.help),
        Takes::Value(form, _) => (format!("{}={form}", definition.name), definition.help),
    });
    own.chain([(
        "ro, noexec, loop, ...".into(),
        "the generic options of mount(8); the mount is read-only even with rw",
    )])
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use rustix::mount::MountFlags;

    use super::*;

    #[test]
    fn parses_values_and_lets_the_last_one_win() {
        let options: Options =
            "rw,x-a=b,cache_size=2M,cache_size=1G,mode=0640,dmode=493,noexec,suid,,user=me"
                .parse()
                .unwrap();
        assert_eq!(
            (options.cache_size, options.file_mode, options.folder_mode),
            (1 << 30, Some(0o640), Some(0o755))
        );
        assert_eq!(
            options.mount_flags,
            MountFlags::RDONLY | MountFlags::NODEV | MountFlags::NOEXEC
        );
    }

    #[test]
    fn a_path_may_hold_commas() {
        let options: Options = r#"device=a\,b,device="c,d",device=e\f"#.parse().unwrap();
        assert_eq!(options.devices, ["a,b", "c,d", r"e\f"].map(Path::new));
    }

    #[test]
    fn refuses_by_name() {
        for bad in [
            "bogus",
            "view=all",
            "threads=0",
            "uid=-1",
            "cache_size=1X",
            "cache_size=99999999T",
            "nocase=1",
            "tree",
            "mode=08",
        ] {
            let message = bad.parse::<Options>().unwrap_err().to_string();
            assert!(message.contains(bad.split('=').next().unwrap()), "{message}");
        }
        assert!(Options::default().apply("bogus".as_ref(), true).is_ok());
    }
}
