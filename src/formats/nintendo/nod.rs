//! All that zimg takes from the `nod` crate: the Wii's keys, and the generator of a disc's padding.
//!
//! Its readers are not used. They size allocations by fields inside compressed data, which cannot
//! be bounded from outside, and keep a cache that `cache_size` would not govern.

pub(super) use implementation::{fill_with_disc_junk, fill_with_junk, title_keys};

pub(super) const TICKET_LEN: usize = 0x2A4;
pub(super) const SEED_LEN: usize = 68;

/// Fails in a build without the crate.
pub(super) fn require(purpose: &str) -> crate::Result<()> {
    if cfg!(feature = "nod") { Ok(()) } else { Err(absent(purpose)) }
}

fn absent(purpose: &str) -> crate::Error {
    crate::error::unsupported!("this zimg was built without the nod feature, which {purpose} need")
}

#[cfg(feature = "nod")]
mod implementation {
    use nod::disc::wii::Ticket;
    use nod::util::lfg::LaggedFibonacci;

    use super::{SEED_LEN, TICKET_LEN};
    use crate::error::Result;

    const RETAIL_ISSUER: &[u8] = b"Root-CA00000001-XS00000003\0";

    /// The keys that the partition with this ticket may have, the likeliest first. Fake signing
    /// leaves any value in the fields that choose the key, and other readers pass over that.
    pub fn title_keys(ticket: &[u8; TICKET_LEN]) -> Result<Vec<[u8; 16]>> {
        let mut ticket: Ticket = zerocopy::transmute!(*ticket);
        let mut keys = Vec::from_iter(ticket.decrypt_title_key());
        for is_retail in [false, true] {
            if is_retail {
                ticket.sig_issuer[..RETAIL_ISSUER.len()].copy_from_slice(RETAIL_ISSUER);
            }
            // The ordinary key, and the Korean one.
            for index in [0, 1] {
                ticket.common_key_idx = index;
                keys.extend(ticket.decrypt_title_key());
            }
        }
        Ok(keys)
    }

    /// Fills `out` with the padding from byte `at` of the disc or partition that has this header.
    pub fn fill_with_disc_junk(header: [u8; 7], at: u64, out: &mut [u8]) -> Result<()> {
        let [id @ .., _, _, disc_number] = header;
        LaggedFibonacci::default().fill_sector_chunked(out, id, disc_number, at);
        Ok(())
    }

    /// Fills `out` with the padding that `seed` gives, from its byte `skip`.
    pub fn fill_with_junk(seed: &[u8; SEED_LEN], skip: usize, out: &mut [u8]) -> Result<()> {
        let mut generator = LaggedFibonacci::default();
        generator.init_with_reader(&mut &seed[..])?;
        generator.skip(skip);
        generator.fill(out);
        Ok(())
    }
}

#[cfg(not(feature = "nod"))]
mod implementation {
    use super::{SEED_LEN, TICKET_LEN, absent};
    use crate::error::Result;

    pub fn title_keys(_ticket: &[u8; TICKET_LEN]) -> Result<Vec<[u8; 16]>> {
        Err(absent("encrypted Wii partitions"))
    }

    pub fn fill_with_disc_junk(_header: [u8; 7], _at: u64, _out: &mut [u8]) -> Result<()> {
        Err(absent("lossless WBFS and CISO images"))
    }

    pub fn fill_with_junk(_seed: &[u8; SEED_LEN], _skip: usize, _out: &mut [u8]) -> Result<()> {
        Err(absent("RVZ images"))
    }
}
