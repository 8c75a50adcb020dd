//! The orders in which programs take the files of a folder.

use crate::mount::fuse::lineage::Turn;
use crate::tree::NodeId;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Order {
    /// As `tar` and `find` do.
    #[default]
    Listed,
    /// As `cp` does.
    ByNumber,
    /// As programs that keep their work on a stack do, such as `rg`.
    Reversed,
}

impl Order {
    pub const ALL: [Self; 3] = [Self::Listed, Self::ByNumber, Self::Reversed];

    /// The turns of `files`, in this order.
    pub fn arrange(self, mut files: Vec<(Turn, NodeId)>) -> Vec<Turn> {
        match self {
            Self::Listed => {}
            Self::ByNumber => files.sort_unstable_by_key(|(turn, node)| (*node, *turn)),
            Self::Reversed => files.reverse(),
        }
        files.into_iter().map(|(turn, _)| turn).collect()
    }
}
