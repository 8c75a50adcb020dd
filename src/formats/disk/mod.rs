//! The parts of a medium: its boot images, and the slots of its partition tables.

mod boot;
mod tables;

use serde_json::json;
pub(super) use tables::apple_partitions;

use crate::bytes::Bytes;
use crate::error::Result;
use crate::limits::effort;

/// A stretch of the medium. Parts may overlap, and may reach past the medium's end.
pub(crate) struct Part {
    /// `boot`, `mbr`, `gpt` or `apm`.
    pub table: &'static str,
    /// From 1.
    pub slot: usize,
    pub start: u64,
    pub len: u64,
    /// A partition's type, or a boot image's platform.
    pub kind: String,
    /// A partition's name, or a boot image's emulation.
    pub detail: String,
}

impl Part {
    pub fn file_name(&self) -> String {
        format!("{}.img", self.slot)
    }

    pub fn is_boot_image(&self) -> bool {
        self.table == boot::TABLE
    }

    pub fn facts(&self) -> serde_json::Value {
        let (kind, detail) =
            if self.is_boot_image() { ("platform", "emulation") } else { ("type", "name") };
        json!({
            "path": format!("{}/{}", self.table, self.file_name()),
            kind: self.kind,
            detail: self.detail,
            "start": self.start,
            "size": self.len,
        })
    }
}

/// The parts of `medium`, table by table. A damaged table is left out, with a warning.
pub(crate) fn find(medium: &Bytes, session: u32) -> Vec<Part> {
    let unless_damaged = |name: &str, parts: Result<Vec<Part>>| {
        parts
            .inspect_err(|error| tracing::warn!("the {name} is left out: {error}"))
            .unwrap_or_default()
    };
    let mut partitions = unless_damaged("MBR", tables::mbr_partitions(medium));
    partitions.extend(unless_damaged("GPT", tables::gpt_partitions(medium)));
    let boot_images = effort::bounded(|| boot::images(medium, session, &partitions));
    let mut parts = unless_damaged("boot catalog", boot_images);
    parts.extend(partitions);
    parts.extend(unless_damaged("Apple partition map", apple_partitions(medium)));
    parts
}
