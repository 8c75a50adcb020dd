//! A bound on the headers and tables that are read for one answer.
//!
//! Each chain and table has a limit of its own, but limits multiply: every record of a folder may
//! lead to the same longest chain. This bounds the product, whatever the format.

use std::cell::Cell;

use super::limit::Limit;
use crate::error::Result;

const STEPS: Limit = Limit::new("steps through headers and tables for one answer", 1 << 25);

/// A read is one step, and one more for each so many bytes.
const STEP_BYTES: usize = 128;

thread_local! {
    /// `None` outside [`bounded`].
    static SPENT: Cell<Option<usize>> = const { Cell::new(None) };
}

/// Runs `work` on a fresh allowance, or on that of the bounded work which it is a part of.
pub(crate) fn bounded<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    struct Outermost;

    impl Drop for Outermost {
        fn drop(&mut self) {
            SPENT.set(None);
        }
    }

    let _outermost = SPENT.get().is_none().then(|| {
        SPENT.set(Some(0));
        Outermost
    });
    let outcome = work();
    // Parsers step over damage, so what they make of refused reads cannot be trusted.
    STEPS.check(SPENT.get().unwrap_or(0)).and(outcome)
}

/// Accounts for a read of `len` bytes.
pub(crate) fn spend(len: usize) -> Result<()> {
    let Some(spent) = SPENT.get() else { return Ok(()) };
    let spent = spent.saturating_add(1 + len / STEP_BYTES);
    SPENT.set(Some(spent));
    STEPS.check(spent).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::error::contain_panic;

    fn spend_over_half() -> Result<()> {
        spend(STEPS.max / 2 * STEP_BYTES)
    }

    #[test]
    fn parts_share_an_allowance_and_cannot_hide_its_end() {
        let twice = || {
            bounded(spend_over_half).unwrap();
            bounded(spend_over_half).unwrap_err();
            Ok(())
        };
        assert!(bounded(twice).unwrap_err().to_string().contains("over the limit"));
    }

    #[test]
    fn each_answer_starts_afresh_even_after_a_panic() {
        let panics = || bounded::<()>(|| panic!("{:?}", spend_over_half()));
        contain_panic(panics).unwrap_err();
        bounded(spend_over_half).unwrap();
        bounded(spend_over_half).unwrap();
    }
}
