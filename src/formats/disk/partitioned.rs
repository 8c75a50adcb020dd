//! A disk that is nothing but its partitions. It may have several tables, of which one counts.

use serde_json::json;

use super::mbr::Mbr;
use super::part::Part;
use super::{apm, gpt};
use crate::bytes::Bytes;
use crate::error::{Context, Result, corrupt};
use crate::formats::audit::{Audit, Covers};
use crate::formats::layer::{Holds, Input, Layer, Partition};

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let medium = &input.bytes;
    let Some((table, mut parts)) = choose_table(medium)? else { return Ok(None) };
    // One that begins with the table would be the disk again.
    parts.retain(|part| part.start > 0);
    Ok(Some(Box::new(Disk { medium: medium.clone(), table, parts })))
}

fn choose_table(medium: &Bytes) -> Result<Option<(&'static str, Vec<Part>)>> {
    let mbr = Mbr::read(medium)?;
    match gpt::partitions(medium, mbr.announces_gpt()) {
        Ok(Some(parts)) => return Ok(Some(("gpt", parts))),
        // What is left of a GPT does not count against a table that was written over it.
        Err(_) if !mbr.announces_gpt() && mbr.divides(medium) => {}
        Err(error) => return Err(error.context("the GPT is damaged, and has no sound backup")),
        Ok(None) if mbr.announces_gpt() => {
            return Err(corrupt!("the MBR announces a GPT, but that and its backup are gone"));
        }
        Ok(None) => {}
    }
    let parts = apm::partitions(medium).context("the Apple partition map")?;
    if !parts.is_empty() {
        return Ok(Some(("apm", parts)));
    }
    let holds_data = |part: &Part| !mbr.is_extended(part);
    let parts = || mbr.partitions(medium).into_iter().filter(holds_data).collect();
    Ok(mbr.divides(medium).then(|| ("mbr", parts())))
}

struct Disk {
    medium: Bytes,
    table: &'static str,
    parts: Vec<Part>,
}

impl Disk {
    fn check_length(&self) -> Result<()> {
        let Some(len) = self.medium.known_len() else { return Ok(()) };
        match self.parts.iter().find(|part| part.start.saturating_add(part.len) > len) {
            Some(Part { slot, .. }) => {
                Err(corrupt!("truncated: partition {slot} passes the disk's end, at byte {len}"))
            }
            None => Ok(()),
        }
    }
}

impl Layer for Disk {
    fn format(&self) -> &'static str {
        self.table
    }

    fn holds(&self) -> Result<Holds> {
        if let Err(error) = self.check_length() {
            tracing::warn!("{error}");
        }
        let partition = |part: &Part| Partition {
            name: part.slot.to_string().into(),
            bytes: self.medium.slice(part.start, part.len),
        };
        Ok(Holds::Partitions(self.parts.iter().map(partition).collect()))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        Ok(json!({"partitions": self.parts.len()}))
    }

    fn verify(&self, audit: &mut Audit) {
        if self.table == "gpt" {
            audit.record("GPT CRC-32", Covers::Part, gpt::check_primary(&self.medium));
        }
        if let damage @ Err(_) = self.check_length() {
            audit.record("the disk's length", Covers::Part, damage);
        }
    }
}
