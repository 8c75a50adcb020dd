//! An optical disc, which may hold several trees over the same bytes: the choice among them.

use std::ops::ControlFlow;
use std::sync::Arc;

use serde_json::json;

use super::iso9660::{self, IsoTree};
use super::{hfsplus, udf};
use crate::bytes::Bytes;
use crate::error::{Error, Result, invalid_input};
use crate::formats::audit::Audit;
use crate::formats::layer::{Holds, Input, Layer};
use crate::limits::effort;
use crate::options::{Options, Session, TreeKind};
use crate::tree::{FileKind, Tree, Walk};

/// The most that one ISO 9660 record can state as a file's size.
const LARGEST_EXTENT: u64 = u32::MAX as u64;

/// A search for large files gives up after so many entries, and assumes the worst.
const ENTRIES_SEARCHED: usize = 200_000;

pub(in crate::formats) fn probe(input: &Input) -> Result<Option<Box<dyn Layer>>> {
    let (bytes, options) = (&input.bytes, input.options);
    let session = input.session_sector();
    let mut iso = iso9660::Volume::find(bytes, session)?;
    if let (Some(iso), Some(cd)) = (&mut iso, input.cd) {
        iso.set_disc(cd)?;
    }
    let disc = Disc {
        bytes: bytes.clone(),
        session,
        iso,
        has_udf: udf::is_present(bytes, session)?,
        hfsplus: hfsplus::find(bytes)?,
        options: options.clone(),
    };
    match options.session {
        _ if disc.trees().next().is_none() => Ok(None),
        Session::Number(number) if number.get() > 1 && input.cd.is_none() => Err(invalid_input!(
            "session={number} needs a list of tracks, which this image lacks; try sbsector="
        )),
        _ => Ok(Some(Box::new(disc))),
    }
}

struct Disc {
    bytes: Bytes,
    /// The sector at which the volume starts.
    session: u32,
    iso: Option<iso9660::Volume>,
    has_udf: bool,
    hfsplus: Option<Bytes>,
    options: Options,
}

/// The tree that a mount shows, and why any before it was passed over.
struct Choice {
    kind: TreeKind,
    tree: Arc<dyn Tree>,
    warnings: Vec<String>,
}

impl Disc {
    /// In order of preference.
    fn trees(&self) -> impl Iterator<Item = TreeKind> + use<> {
        let has = |kind| match kind {
            TreeKind::Udf => self.has_udf,
            TreeKind::HfsPlus => self.hfsplus.is_some(),
            _ => self.iso.as_ref().is_some_and(|iso| iso.has(kind)),
        };
        TreeKind::ALL.map(|kind| has(kind).then_some(kind)).into_iter().flatten()
    }

    fn open(&self, kind: TreeKind) -> Result<Arc<dyn Tree>> {
        let tree: Result<Arc<dyn Tree>> = match (kind, &self.iso, &self.hfsplus) {
            _ if self.trees().all(|present| present != kind) => return Err(self.absent(kind)),
            (TreeKind::HfsPlus, _, Some(volume)) => hfsplus::open(volume).map(|t| Arc::new(t) as _),
            (TreeKind::Udf, ..) | (_, None, _) => self.open_udf().map(|tree| Arc::new(tree) as _),
            (_, Some(iso), _) => IsoTree::new(iso, kind, &self.options).map(|t| Arc::new(t) as _),
        };
        tree.map_err(|error| error.context(format_args!("the {} tree", kind.name())))
    }

    fn open_udf(&self) -> Result<udf::UdfTree> {
        udf::open(&self.bytes, self.session, &self.options)
    }

    fn absent(&self, kind: TreeKind) -> Error {
        let present = self.trees().map(TreeKind::name).collect::<Vec<_>>().join(", ");
        invalid_input!("the image has no {} tree; its trees are: {present}", kind.name())
    }

    fn choose(&self, asked: Option<TreeKind>) -> Result<Choice> {
        let mut choice = match asked {
            Some(kind) => Choice { kind, tree: self.open(kind)?, warnings: Vec::new() },
            None => self.first_readable()?,
        };
        if choice.kind != TreeKind::Udf
            && let Some(udf) = self.udf_with_longer_files(&*choice.tree)
        {
            let name = choice.kind.name();
            if asked.is_some() {
                let warning = "may cut files over 4 GiB short; tree=udf has them whole";
                choice.warnings.push(format!("the {name} tree {warning}"));
            } else {
                tracing::info!("showing the udf tree: the {name} tree may cut large files short");
                (choice.kind, choice.tree) = (TreeKind::Udf, udf);
            }
        }
        Ok(choice)
    }

    fn first_readable(&self) -> Result<Choice> {
        let is_struck = |kind: &TreeKind| match kind {
            TreeKind::RockRidge => self.options.no_rock_ridge,
            TreeKind::Joliet => self.options.no_joliet,
            _ => false,
        };
        let candidates: Vec<_> = self.trees().filter(|kind| !is_struck(kind)).collect();
        let mut faults = Vec::new();
        for kind in candidates.iter().copied() {
            match self.open(kind) {
                // As in Linux: some discs keep their files out of the primary tree.
                Ok(tree)
                    if kind == TreeKind::RockRidge
                        && candidates.contains(&TreeKind::Joliet)
                        && self.iso.as_ref().is_some_and(iso9660::Volume::has_small_root)
                        && is_empty(&*tree)
                        && self.open(TreeKind::Joliet).is_ok_and(|tree| !is_empty(&*tree)) => {}
                Ok(tree) => {
                    let warning = |fault| format!("{fault}; showing the {} tree", kind.name());
                    return Ok(Choice {
                        kind,
                        tree,
                        warnings: faults.iter().map(warning).collect(),
                    });
                }
                Err(fault) => faults.push(fault),
            }
        }
        let none_left = || invalid_input!("the options strike out every tree of the image");
        Err(faults.into_iter().next().unwrap_or_else(none_left))
    }

    /// genisoimage keeps the low 32 bits of a size in the ISO trees, and the whole only in UDF.
    fn udf_with_longer_files(&self, tree: &dyn Tree) -> Option<Arc<dyn Tree>> {
        let size = self.iso.as_ref()?.size().max(self.bytes.known_len().unwrap_or(0));
        let udf =
            (size > LARGEST_EXTENT && self.has_udf).then(|| self.open(TreeKind::Udf))?.ok()?;
        let is_whole = large_sizes(&*udf).is_some_and(|wanted| {
            wanted.is_empty()
                || large_sizes(tree).is_some_and(|has| wanted.iter().all(|size| has.contains(size)))
        });
        (!is_whole).then_some(udf)
    }
}

fn is_empty(tree: &dyn Tree) -> bool {
    let mut is_empty = true;
    let listed = tree.list(tree.root(), 0, &mut |_| {
        is_empty = false;
        ControlFlow::Break(())
    });
    listed.is_ok() && is_empty
}

/// The sizes of the files that need more than one extent, unless the tree is too large to search.
fn large_sizes(tree: &dyn Tree) -> Option<hashbrown::HashSet<u64>> {
    let mut walk = Walk::new(tree, tree.root(), b"", true);
    let nodes = walk.by_ref().take(ENTRIES_SEARCHED).filter_map(|visit| visit.attributes.ok());
    let large = nodes.filter(|node| node.kind == FileKind::File && node.size > LARGEST_EXTENT);
    let sizes = large.map(|file| file.size).collect();
    walk.next().is_none().then_some(sizes)
}

impl Layer for Disc {
    fn format(&self) -> &'static str {
        match (&self.iso, self.has_udf) {
            (Some(_), _) => "iso9660",
            (None, true) => "udf",
            (None, false) => "hfsplus",
        }
    }

    fn holds(&self) -> Result<Holds> {
        let choice = self.choose(self.options.tree)?;
        choice.warnings.iter().for_each(|warning| tracing::warn!("{warning}"));
        if let Some(iso) = &self.iso {
            iso.warn_if_truncated();
        }
        Ok(Holds::Tree(choice.tree))
    }

    fn facts(&self) -> Result<serde_json::Value> {
        let mut facts = effort::bounded(|| match (&self.iso, &self.hfsplus) {
            (Some(iso), _) => Ok(iso.facts()),
            (None, Some(volume)) if !self.has_udf => Ok(hfsplus::open(volume)?.facts()),
            (None, _) => Ok(self.open_udf()?.facts()),
        })?;
        let default = effort::bounded(|| self.choose(None)).ok().map(|choice| choice.kind);
        facts["trees"] = self.trees().map(TreeKind::name).collect();
        facts["default_tree"] = json!(default.map(TreeKind::name));
        if let Some(other) = self.trees().find(|kind| Some(*kind) != default) {
            facts["to_choose_another"] = format!("-o tree={}", other.name()).into();
        }
        Ok(facts)
    }

    fn verify(&self, audit: &mut Audit) {
        if let Some(iso) = &self.iso {
            iso9660::verify(iso, self.session, &self.options, audit);
        }
    }

    fn has_trees(&self) -> bool {
        true
    }
}
