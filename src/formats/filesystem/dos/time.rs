//! Dates and times as DOS packs them.

use crate::tree::Timestamp;

/// The date is the upper half of `packed`. As in Linux, a month or day of 0 counts as 1, and what
/// overflows its field carries on into the next.
pub(crate) fn timestamp(packed: u32, hundredths: u8, minutes_east: i32) -> Timestamp {
    let field = |shift: u32, bits: u32| i64::from(packed >> shift & ((1 << bits) - 1));
    let (year, month) = (1980 + field(25, 7) as i16, field(21, 4).clamp(1, 12) as u8);
    let start = Timestamp::from_civil(year, [month, 1, 0, 0, 0], 0, minutes_east);
    let hours = (field(16, 5).max(1) - 1) * 24 + field(11, 5);
    let seconds = (hours * 60 + field(5, 6)) * 60 + field(0, 5) * 2 + i64::from(hundredths / 100);
    let nanos = u32::from(hundredths % 100) * 10_000_000;
    Timestamp::new(start.unwrap_or_default().seconds + seconds, nanos)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn unpacks_as_date_does() {
        assert_eq!(timestamp(0, 0, 0), Timestamp::new(315_532_800, 0));
        // 2100-03-01 12:30:59.5, an hour east.
        let packed = 120 << 25 | 3 << 21 | 1 << 16 | 12 << 11 | 30 << 5 | 29;
        assert_eq!(timestamp(packed, 150, 60), Timestamp::new(4_107_583_859, 500_000_000));
    }
}
