//! Extended attributes: sets of pairs that inodes share.

use zerocopy::FromBytes;
use zerocopy::little_endian::{U16, U32, U64};

use super::metadata::{Metadata, Position, Reader, Table};
use crate::error::Result;
use crate::tree::{XATTR_BYTES, Xattr};

const PREFIXES: [&[u8]; 3] = [b"user.", b"trusted.", b"security."];

/// In a pair's type: its value is a reference to the real one.
const VALUE_ELSEWHERE: u16 = 0x100;

#[derive(FromBytes)]
#[repr(C)]
struct Set {
    reference: U64,
    pair_count: U32,
    _size: U32,
}

/// The pairs of set `index`, in the table whose header is at `table`.
pub(super) fn read(metadata: &Metadata, table: u64, index: u32) -> Result<Vec<Xattr>> {
    let area = metadata.image.read_struct::<U64>(table)?.get();
    let set_count = metadata.image.read_struct::<U32>(table + 8)?.get();
    let set: Set = Table::new("xattr set", table + 16, set_count).entry(metadata, index)?;
    let follow = |reference: U64| metadata.reader(Position::of_reference(area, reference.get()));

    let mut total = 0;
    let mut read_bytes = |reader: &mut Reader, len: u32| {
        total = XATTR_BYTES.check((total + size_of::<Xattr>()) as u64 + u64::from(len))?;
        reader.read_vec(len as usize)
    };
    let (mut reader, mut xattrs) = (follow(set.reference)?, Vec::new());
    for _ in 0..set.pair_count.get() {
        let [kind, name_len] = reader.read::<[U16; 2]>()?.map(U16::get);
        let name = read_bytes(&mut reader, name_len.into())?;
        let value_len = reader.read_u32()?;
        let value = if kind & VALUE_ELSEWHERE == 0 {
            read_bytes(&mut reader, value_len)?
        } else {
            let mut elsewhere = follow(reader.read()?)?;
            let value_len = elsewhere.read_u32()?;
            read_bytes(&mut elsewhere, value_len)?
        };
        if let Some(prefix) = PREFIXES.get(usize::from(kind & !VALUE_ELSEWHERE)) {
            xattrs.push(Xattr { name: [prefix, &name[..]].concat(), value });
        }
    }
    Ok(xattrs)
}
