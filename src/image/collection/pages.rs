//! Numbers for the nodes of any number of trees.
//!
//! A node keeps its low bits. The high ones, and the tree, are hashed to a *page*, which is
//! remembered. So a number is the same on every mount, unless two pages meet at one hash.

use hashbrown::HashMap;
use parking_lot::RwLock;

use super::entry::number;
use crate::error::Result;
use crate::limits::Limit;
use crate::tree::NodeId;

const PAGES: Limit = Limit::new("ranges of inode numbers in a folder of images", 1 << 20);

const LOW_BITS: u32 = 24;
const LOW: u64 = (1 << LOW_BITS) - 1;

/// No other number of the folder has this bit.
const PAGED: u64 = 1 << 62;

/// For each page: the tree's root, and the high bits.
#[derive(Default)]
pub(super) struct Pages(RwLock<HashMap<u64, (NodeId, u64)>>);

pub(super) fn is_paged(node: NodeId) -> bool {
    node & PAGED != 0
}

impl Pages {
    /// The number of `node` in the tree at `root`. Pages go once their root `is_gone`.
    pub fn number(
        &self,
        root: NodeId,
        node: NodeId,
        is_gone: impl Fn(NodeId) -> bool,
    ) -> Result<NodeId> {
        let meaning = (root, node & !LOW);
        let mut page = number(meaning) & !LOW;
        if self.0.read().get(&page) != Some(&meaning) {
            let mut pages = self.0.write();
            if pages.len() == pages.capacity() || pages.len() == PAGES.max {
                pages.retain(|_, (root, _)| !is_gone(*root));
            }
            PAGES.check(pages.len() + 1)?;
            while *pages.entry(page).or_insert(meaning) != meaning {
                page = number(page) & !LOW;
            }
        }
        Ok(PAGED | page | node & LOW)
    }

    /// The root of the tree that has this number, and the node there.
    pub fn meaning(&self, number: NodeId) -> Option<(NodeId, NodeId)> {
        self.0
            .read()
            .get(&(number & !PAGED & !LOW))
            .map(|(root, high)| (*root, high | number & LOW))
    }
}
