//! A GameCube or Wii disc, as a filesystem.

use std::sync::Arc;

use serde_json::{Value, json};

use super::console::Console;
use super::partition::{self, Partition};
use super::pieces::{self, Joined};
use super::text::text;
use super::tree::DiscTree;
use super::volume::Volume;
use crate::bytes::Bytes;
use crate::error::{Context, Error, Result, corrupt};
use crate::formats::audit::{Audit, Covers};
use crate::formats::layer::{Holds, Input, Layer};
use crate::tree::Timestamp;

const GAMECUBE_REGION_AT: u64 = 0x458;
const WII_REGION_AT: u64 = 0x4E000;
const JAPAN: u32 = 0;

/// Where an ISO 9660 volume has its magic.
const ISO_9660_AT: u64 = 16 * 2048 + 1;

struct Disc {
    console: Console,
    bytes: Bytes,
    /// Why some of it cannot be read, if it is cut short.
    loss: Option<Error>,
    tests_hashes: bool,
    /// A disc has no times of its own.
    time: Timestamp,
}

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let Some(console) = Console::of(&input.bytes)? else { return Ok(None) };
    // Homebrew discs are ISO 9660 too, with only enough of a GameCube disc in front to boot.
    if console == Console::GameCube
        && input.bytes.has_magic(ISO_9660_AT, b"CD001")?
        && (input.options.tree.is_some() || Volume::open(console, input.bytes.clone()).is_err())
    {
        return Ok(None);
    }
    let Joined { bytes, loss } = pieces::join(console, input)?;
    loss.iter().for_each(|loss| tracing::warn!("{loss}"));
    let tests_hashes = !input.options.no_verify;
    Ok(Some(Box::new(Disc { console, bytes, loss, tests_hashes, time: input.modified })))
}

impl Disc {
    fn partitions(&self) -> Result<Vec<Partition>> {
        match self.console {
            Console::GameCube => Ok(Vec::new()),
            Console::Wii => partition::list(&self.bytes).context("bad partition table"),
        }
    }

    /// Damage to some partitions is worth a warning; to all, a refusal.
    fn wii_tree(&self) -> Result<DiscTree> {
        let mut partitions = self.partitions()?;
        partitions.retain(|partition| !partition.is_emptied());
        let open = |partition: &Partition| {
            let volume =
                partition.open(self.tests_hashes).and_then(|data| Volume::open(Console::Wii, data));
            volume.context(format_args!("partition {}", partition.name))
        };
        let volumes: Vec<_> = partitions.iter().map(|p| (p.name.as_str(), open(p))).collect();
        let mut errors = volumes.iter().filter_map(|(_, volume)| volume.as_ref().err());
        if volumes.iter().all(|(_, volume)| volume.is_err()) {
            return Err(errors.next().cloned().unwrap_or(corrupt!("the disc has no partitions")));
        }
        errors.for_each(|error| tracing::warn!("{error}"));
        DiscTree::wii(volumes, self.time)
    }
}

impl Layer for Disc {
    fn format(&self) -> &'static str {
        match self.console {
            Console::GameCube => "gamecube",
            Console::Wii => "wii",
        }
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::Tree(Arc::new(match self.console {
            Console::Wii => self.wii_tree()?,
            Console::GameCube => {
                DiscTree::gamecube(Volume::open(self.console, self.bytes.clone())?, self.time)
            }
        })))
    }

    fn facts(&self) -> Result<Value> {
        let header: [u8; 0x60] = self.bytes.read_struct(0)?;
        let region_at = match self.console {
            Console::GameCube => GAMECUBE_REGION_AT,
            Console::Wii => WII_REGION_AT,
        };
        let region = u32::from_be_bytes(self.bytes.read_struct(region_at)?);
        let mut facts = json!({
            "id": text(&header[..6], false),
            "title": text(&header[0x20..], region == JAPAN),
            "region": match region {
                JAPAN => "NTSC-J",
                1 => "NTSC-U",
                2 => "PAL",
                4 => "NTSC-K",
                _ => "unknown",
            },
            "disc_number": u32::from(header[6]) + 1,
            "revision": header[7],
            "size": self.bytes.len(),
        });
        if self.console == Console::Wii {
            let describe = |partition: &Partition| json!({ "name": partition.name, "offset": partition.start, "size": partition.len().ok() });
            facts["partitions"] = self.partitions()?.iter().map(describe).collect();
        }
        Ok(facts)
    }

    fn verify(&self, audit: &mut Audit) {
        if let Some(loss) = &self.loss {
            audit.record("the disc's length", Covers::Part, Err(loss.clone()));
        }
        // If the table cannot be read there is no tree, which is reported as that.
        for partition in self.partitions().unwrap_or_default() {
            if !partition.is_emptied() && partition.has_hashes().unwrap_or(true) {
                let subject = format!("Wii H3 table of partition {}", partition.name);
                audit.record(subject, Covers::Part, partition.check_h3_table());
            }
        }
        if self.console == Console::Wii {
            audit.unchecked.push("a Wii disc's signatures and unused sectors".into());
        }
    }
}
