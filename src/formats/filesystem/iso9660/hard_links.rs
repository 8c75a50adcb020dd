//! Numbering nodes so that hard links share a number.
//!
//! Nothing joins the records of a hard link but what they have in common. So a node's number is
//! even and comes from its record's place, or is odd and comes from that common ground.

use hashbrown::HashMap;
use parking_lot::RwLock;

use crate::error::{Result, invalid_input};
use crate::tree::NodeId;

/// Further hard links show as separate files. So many take 8 MiB.
const REMEMBERED: usize = 450_000;

/// The place of the first record met for each odd number.
#[derive(Default)]
pub(super) struct HardLinks(RwLock<HashMap<NodeId, u64>>);

/// What the records of one hard-linked node agree on.
#[derive(PartialEq)]
pub(super) struct Identity {
    /// Where the data starts, or for a node without data, its serial number times 512.
    pub anchor: u64,
    /// Sizes, mode, owner, times and so on. Writers let equal files share data without linking them.
    pub details: Vec<u8>,
}

pub(super) fn own_number(record_at: u64) -> NodeId {
    record_at << 1
}

impl HardLinks {
    /// The number for the record at `record_at`. `identity_at` describes any other record.
    pub fn number(
        &self,
        record_at: u64,
        identity: &Identity,
        identity_at: impl FnOnce(u64) -> Result<Option<Identity>>,
    ) -> Result<NodeId> {
        // An anchor is a multiple of 512, which leaves room to tell apart nodes that share one.
        let variant = crc_fast::crc32_iscsi(&identity.details) % 512;
        let shared = (identity.anchor + u64::from(variant)) << 1 | 1;
        let mut table = self.0.write();
        if table.len() < REMEMBERED {
            table.entry(shared).or_insert(record_at);
        }
        let first = table.get(&shared).copied();
        drop(table);
        let is_link = match first {
            Some(first) => first == record_at || identity_at(first)?.as_ref() == Some(identity),
            None => false,
        };
        Ok(if is_link { shared } else { own_number(record_at) })
    }

    /// The place of a record that describes `node`.
    pub fn record_at(&self, node: NodeId) -> Result<u64> {
        if node & 1 == 0 {
            return Ok(node >> 1);
        }
        self.0.read().get(&node).copied().ok_or_else(|| invalid_input!("there is no node {node}"))
    }
}
