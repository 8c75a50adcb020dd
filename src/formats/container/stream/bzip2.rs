//! bzip2. Its blocks start at any bit and state no size, so it has no index.

use bzip2::bufread::BzDecoder;

use super::feed::Feed;
use super::members::{Header, Member, Scheme, begins_with};
use crate::bytes::Fields;
use crate::error::Result;

pub(super) static BZIP2: Scheme = Scheme {
    name: "bzip2",
    magic: MAGIC,
    header,
    begin: |feed| Ok(Box::new(BzDecoder::new(feed))),
    index: |_| Ok(None),
    always_has_index: false,
    has_skippable_frames: false,
    better: "xz -T0 --block-size=1MiB",
};

const MAGIC: &[u8] = b"BZh";

fn header(head: &[u8]) -> Result<Option<Header>> {
    // Four bytes for each of up to 900,000 in a block.
    let header = Header { window: 4 << 20, has_check: true };
    Ok((begins_with(head, MAGIC)? && matches!(head.u8_at(3)?, b'1'..=b'9')).then_some(header))
}

impl Member for BzDecoder<Feed> {
    fn feed(&self) -> &Feed {
        self.get_ref()
    }

    fn into_feed(self: Box<Self>) -> Feed {
        self.into_inner()
    }
}
