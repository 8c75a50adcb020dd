//! A parsed folder, for formats whose own folders cannot be searched.

use std::hash::BuildHasher;

use hashbrown::{DefaultHashBuilder, HashTable};

use super::attributes::FileKind;
use super::interface::{Entry, NAME_MAX, NodeId, Visitor, is_valid_long_name, is_valid_name};
use crate::bytes::Weigh;
use crate::error::Result;
use crate::limits::Limit;

const LISTING_BYTES: Limit =
    Limit::new("bytes of names and entries in one parsed folder", 256 << 20);

/// A root folder of up to so many stored bytes is parsed at once, to find damage before mounting.
pub(crate) const SMALL_FOLDER: u64 = 64 << 10;

/// The entries of a folder in their stored order, each under a valid name of its own.
#[derive(Default)]
pub(crate) struct Listing {
    names: Vec<u8>,
    slots: Vec<Slot>,
    by_name: HashTable<u32>,
    hasher: DefaultHashBuilder,
}

struct Slot {
    node: NodeId,
    name_start: u32,
    name_len: u16,
    kind: FileKind,
}

impl Slot {
    fn name<'a>(&self, names: &'a [u8]) -> &'a [u8] {
        &names[self.name_start as usize..][..self.name_len.into()]
    }
}

impl Listing {
    pub fn lookup(&self, name: &[u8]) -> Option<NodeId> {
        let is_named = |index: &u32| self.slots[*index as usize].name(&self.names) == name;
        let index = self.by_name.find(self.hasher.hash_one(name), is_named)?;
        Some(self.slots[*index as usize].node)
    }

    /// See [`Tree::list`](super::Tree::list).
    pub fn list(&self, cursor: u64, visit: &mut Visitor<'_>) {
        let rest = self.slots.get(cursor as usize..).unwrap_or_default();
        let _ = rest.iter().zip(1..).try_for_each(|(slot, count)| {
            visit(Entry {
                name: slot.name(&self.names),
                node: slot.node,
                kind: slot.kind,
                next: cursor + count,
            })
        });
    }
}

impl Weigh for Listing {
    fn weight(&self) -> usize {
        self.names.len() + size_of_val(&self.slots[..]) + self.by_name.allocation_size()
    }
}

#[derive(Default)]
pub(crate) struct ListingBuilder {
    listing: Listing,
    invalid_names: usize,
    /// The entries that take what names the others leave, and the memory that they hold.
    waiting: Vec<(Vec<u8>, NodeId, FileKind)>,
    waiting_bytes: usize,
}

impl ListingBuilder {
    /// Adds an entry, unless its name is taken or could lead out of the folder. A name that is too
    /// long is shortened.
    pub fn push(&mut self, name: &[u8], node: NodeId, kind: FileKind) -> Result<()> {
        if name.len() > NAME_MAX {
            return self.push(&numbered(name, node), node, kind);
        }
        self.push_unshortened(name, node, kind)
    }

    /// As [`push`](Self::push), for a filesystem whose long names Linux shows whole.
    pub fn push_unshortened(&mut self, name: &[u8], node: NodeId, kind: FileKind) -> Result<()> {
        if !is_valid_long_name(name) {
            self.invalid_names += 1;
        } else {
            LISTING_BYTES.check(self.listing.weight())?;
            self.insert(name, node, kind);
        }
        Ok(())
    }

    fn insert(&mut self, name: &[u8], node: NodeId, kind: FileKind) {
        if self.lookup(name).is_some() {
            return;
        }
        let Listing { names, slots, by_name, hasher } = &mut self.listing;
        let index = slots.len() as u32;
        slots.push(Slot {
            node,
            name_start: names.len() as u32,
            name_len: name.len() as u16,
            kind,
        });
        names.extend_from_slice(name);
        let rehash = |index: &u32| hasher.hash_one(slots[*index as usize].name(names));
        by_name.insert_unique(hasher.hash_one(name), index, rehash);
    }

    /// Adds an entry from a system with other rules for names, and never leaves it out.
    pub fn push_foreign(&mut self, name: &[u8], node: NodeId, kind: FileKind) -> Result<()> {
        if is_valid_name(name) && self.lookup(name).is_none() {
            return self.push(name, node, kind);
        }
        self.push_apart(name, node, kind)
    }

    /// Adds an entry after all others, with `:` for `/`, and with its number if that name is taken.
    pub fn push_apart(&mut self, name: &[u8], node: NodeId, kind: FileKind) -> Result<()> {
        let tame = |byte: &u8| if matches!(byte, b'/' | 0) { b':' } else { *byte };
        self.waiting_bytes += name.len() + size_of::<(Vec<u8>, NodeId, FileKind)>();
        LISTING_BYTES.check(self.waiting_bytes + self.listing.weight())?;
        self.waiting.push((name.iter().map(tame).collect(), node, kind));
        Ok(())
    }

    pub fn lookup(&self, name: &[u8]) -> Option<NodeId> {
        self.listing.lookup(name)
    }

    pub fn finish(mut self) -> Listing {
        for (name, node, kind) in std::mem::take(&mut self.waiting) {
            let is_free = is_valid_name(&name) && self.lookup(&name).is_none();
            self.insert(&if is_free { name } else { numbered(&name, node) }, node, kind);
        }
        if self.invalid_names > 0 {
            tracing::warn!(
                "a folder has {} entries whose names no file may have; they are left out",
                self.invalid_names
            );
        }
        self.listing.names.shrink_to_fit();
        self.listing.slots.shrink_to_fit();
        self.listing
    }
}

/// Makes `name` unique by the node's number, and cuts it at a character to fit. A short extension stays.
fn numbered(name: &[u8], node: NodeId) -> Vec<u8> {
    let mut tail = name.len().saturating_sub(8)..name.len();
    let (stem, extension) = name.split_at(tail.rfind(|at| name[*at] == b'.').unwrap_or(name.len()));
    let suffix = [format!("~{node:x}").as_bytes(), extension].concat();
    let is_character_start = |at: &usize| stem.get(*at).is_none_or(|byte| byte & 0xC0 != 0x80);
    let cut = (0..=stem.len().min(NAME_MAX - suffix.len())).rfind(is_character_start).unwrap_or(0);
    [&stem[..cut], &suffix].concat()
}

#[cfg(test)]
mod tests {
    use std::ops::ControlFlow;

    use super::*;

    fn listed(names: &[&str]) -> Vec<(String, NodeId)> {
        let mut builder = ListingBuilder::default();
        for (name, node) in names.iter().zip(0..) {
            builder.push(name.as_bytes(), node, FileKind::File).unwrap();
        }
        let (listing, mut entries) = (builder.finish(), Vec::new());
        listing.list(0, &mut |entry| {
            assert_eq!(listing.lookup(entry.name), Some(entry.node));
            entries.push((String::from_utf8(entry.name.into()).unwrap(), entry.node));
            ControlFlow::Continue(())
        });
        entries
    }

    #[test]
    fn leaves_out_repeated_and_dangerous_names() {
        let entries = listed(&["b", "", ".", "..", "../x", "a\0", "b", "a"]);
        assert_eq!(entries, [("b".into(), 0), ("a".into(), 7)]);
    }

    #[test]
    fn a_foreign_name_is_always_reachable_and_takes_no_other() {
        let mut builder = ListingBuilder::default();
        for (name, node) in ["a/b.c", "a:b.c", "", "..", "x/y", "a:b.c"].iter().zip(0..) {
            builder.push_foreign(name.as_bytes(), node, FileKind::File).unwrap();
        }
        let listing = builder.finish();
        for (name, node) in ["a:b~0.c", "a:b.c", "~2", ".~3.", "x:y", "a:b~5.c"].iter().zip(0..) {
            assert_eq!(listing.lookup(name.as_bytes()), Some(node), "{name}");
        }
    }

    #[test]
    fn shortens_long_names_at_a_character_and_keeps_them_apart() {
        let long = "語".repeat(100);
        let entries = listed(&[&format!("{long}1.txt"), &format!("{long}2.txt")]);
        let kept = "語".repeat(83);
        assert_eq!(entries, [(format!("{kept}~0.txt"), 0), (format!("{kept}~1.txt"), 1)]);
    }
}
