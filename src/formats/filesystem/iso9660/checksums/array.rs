//! The array in which libisofs keeps a sum for each file. Its first item is for the session, and its
//! last for the array itself.

use super::super::aaip;
use super::super::node::Node;
use super::super::record::SECTOR;
use super::super::tree::IsoTree;
use super::sum::{Digest, Sum};
use crate::bytes::Bytes;
use crate::error::{Result, corrupt};
use crate::tree::Tree;

const ITEM_LEN: u64 = size_of::<Digest>() as u64;

pub(super) struct Array(Bytes);

impl Array {
    /// The array that the root points to, if any. Adds the sums of its first and last item.
    pub fn find(tree: &IsoTree, bytes: &Bytes, sums: &mut Vec<Sum>) -> Result<Option<Self>> {
        let Some(value) = attribute(&tree.node(tree.root())?, b"isofs.ca")? else {
            return Ok(None);
        };
        let mut rest = &value[..];
        let mut field = || {
            let len = *rest.split_off_first()?;
            number(rest.split_off(..usize::from(len))?)
        };
        let (Some(start), Some(end), Some(count @ 2..), Some(ITEM_LEN)) =
            (field(), field(), field(), field())
        else {
            return Err(corrupt!("the root's attribute isofs.ca is garbled"));
        };
        let (start, at, last) = (start.min(end) * SECTOR, end * SECTOR, (count - 1) * ITEM_LEN);
        let array = bytes.slice(at, count * ITEM_LEN);
        for (what, range, item) in
            [("session's data", start..at, 0), ("array", at..at + last, last)]
        {
            let subject = format!("libisofs MD5 of the {what}");
            sums.push(Sum { subject, range, stated: array.read_struct(item)? });
        }
        Ok(Some(Self(array)))
    }

    /// The sum of a file as it is stored, if it has one.
    pub fn sum_of(&self, file: &Node) -> Result<Option<Digest>> {
        let Some(index) = attribute(file, b"isofs.cx")? else { return Ok(None) };
        let index = number(&index).ok_or_else(|| corrupt!("its attribute isofs.cx is garbled"))?;
        let digest: Digest = self.0.read_struct(index * ITEM_LEN)?;
        // An item that was never filled in is zeros.
        Ok((index > 0 && digest != Digest::default()).then_some(digest))
    }
}

fn attribute(node: &Node, name: &[u8]) -> Result<Option<Vec<u8>>> {
    let found = aaip::xattrs(&node.extra.aaip)?.into_iter().find(|xattr| xattr.name == name);
    Ok(found.map(|xattr| xattr.value))
}

/// A big-endian number of up to 32 bits.
fn number(bytes: &[u8]) -> Option<u64> {
    let append = |number: u32, byte: &u8| Some(number.checked_mul(256)? | u32::from(*byte));
    bytes.iter().try_fold(0, append).map(u64::from)
}
