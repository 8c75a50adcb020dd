//! All that zimg takes from the `nod` crate: the Wii's keys, and the generator of a disc's padding.
//!
//! Its readers are not used. They size allocations by fields inside compressed data, which cannot
//! be bounded from outside, and keep a cache that `cache_size` would not govern.

pub(super) use implementation::{fill_with_junk, title_key};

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
    use crate::error::{Result, unsupported};

    /// The key of the partition that has this ticket.
    pub fn title_key(ticket: &[u8; TICKET_LEN]) -> Result<[u8; 16]> {
        let ticket: Ticket = zerocopy::transmute!(*ticket);
        ticket.decrypt_title_key().map_err(|error| unsupported!("no key for its ticket ({error})"))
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

    pub fn title_key(_ticket: &[u8; TICKET_LEN]) -> Result<[u8; 16]> {
        Err(absent("encrypted Wii partitions"))
    }

    pub fn fill_with_junk(_seed: &[u8; SEED_LEN], _skip: usize, _out: &mut [u8]) -> Result<()> {
        Err(absent("RVZ images"))
    }
}
