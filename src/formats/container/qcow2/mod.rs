//! qcow2, the disk image of QEMU and of clouds: [`clusters`] that are stored, compressed, zero, or
//! left to a [`backing`] file. Reading needs neither its counts of references nor its snapshots.

mod backing;
mod clusters;
mod header;

use serde_json::json;

use crate::bytes::Bytes;
use crate::error::{Context, Result};
use crate::formats::audit::Audit;
use crate::formats::layer::{Holds, Input, Layer, RawName};
use header::Header;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let Some(header) = Header::read(&input.bytes).context("qcow2")? else { return Ok(None) };
    let backing = backing::open(&header, input.neighbourhood)?;
    let stored = input.bytes.known_len().unwrap_or(header.size).saturating_add(backing.stored);
    let disk = clusters::open(&input.bytes, &header, backing.disk);
    Ok(Some(Box::new(Qcow2 { stored: stored.min(header.size), header, disk })))
}

struct Qcow2 {
    header: Header,
    disk: Bytes,
    stored: u64,
}

impl Layer for Qcow2 {
    fn format(&self) -> &'static str {
        "qcow2"
    }

    fn holds(&self) -> Result<Holds> {
        Ok(Holds::raw_file(RawName::Extension("img"), self.disk.clone(), self.stored))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let header = &self.header;
        Ok(json!({
            "version": header.version,
            "size": header.size,
            "cluster_size": header.cluster_size(),
            "codec": header.codec.name,
            "subclusters": header.has_subclusters,
            "snapshots": header.snapshots,
            "backing_file": header.backing.as_ref().map(|file| String::from_utf8_lossy(&file.name)),
        }))
    }

    fn verify(&self, audit: &mut Audit) {
        audit.unchecked.push("qcow2 has no checksums".into());
    }
}
