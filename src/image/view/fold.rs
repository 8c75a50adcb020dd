//! Looking names up without regard to case, for `nocase`.

use std::ops::ControlFlow;
use std::sync::Arc;

use crate::bytes::{Bytes, Cache};
use crate::error::Result;
use crate::tree::{LONGEST_NAME, ListingBuilder, NodeId, Tree};

pub(super) struct FoldedNames {
    /// Only a key, under which each folder's folded names are cached.
    anchor: Bytes,
}

impl FoldedNames {
    pub fn new(cache: &Arc<Cache>) -> Self {
        Self { anchor: Bytes::from_memory(Vec::new(), cache) }
    }

    /// The first entry of `folder` whose name differs from `name` only in case.
    pub fn lookup(&self, tree: &dyn Tree, folder: NodeId, name: &[u8]) -> Result<Option<NodeId>> {
        let load = || {
            let (mut listing, mut outcome) = (ListingBuilder::default(), Ok(()));
            tree.list(folder, 0, &mut |entry| {
                outcome = listing.push_unshortened(&fold(entry.name), entry.node, entry.kind);
                if outcome.is_ok() { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
            })?;
            outcome.map(|()| listing.finish())
        };
        let listing = match tree.can_change() {
            true => Arc::new(load()?),
            false => self.anchor.cached("folded names", folder, load)?,
        };
        Ok(listing.lookup(&fold(name)))
    }
}

/// Folds Unicode's case where the name is UTF-8, and otherwise ASCII's.
fn fold(name: &[u8]) -> Vec<u8> {
    let unicode = |name: &str| {
        name.chars().flat_map(char::to_uppercase).flat_map(char::to_lowercase).collect::<String>()
    };
    let folded =
        str::from_utf8(name).ok().map(unicode).filter(|folded| folded.len() <= LONGEST_NAME);
    folded.map_or_else(|| name.to_ascii_lowercase(), String::into_bytes)
}
