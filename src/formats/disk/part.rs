//! What a table says of one stretch of a medium.

use serde_json::json;

/// The unit of an MBR, and the least of any other table.
pub(super) const SECTOR: u64 = 512;

pub(super) const BOOT_TABLE: &str = "boot";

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
        self.table == BOOT_TABLE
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
